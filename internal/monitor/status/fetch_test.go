package status

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestFetchTellsARouterFromOtherServers(t *testing.T) {
	for page, isRouter := range map[string]bool{
		`{"ports": [], "routes": 3}`: true,
		`{"status": "ok"}`:           false,
		`<html>`:                     false,
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, page) }))
		if _, err := Fetch(t.Context(), server.Listener.Addr().String()); (err == nil) != isRouter {
			t.Errorf("%s: %v", page, err)
		}
		server.Close()
	}
}
