//go:build linux

package web

import (
	"embed"
	"net/http"
)

// page holds the live page, which polls /status. Its folder uplot has version
// 1.6.32 of the npm package, unchanged.
//
//go:embed page
var page embed.FS

func handlePage(mux *http.ServeMux) {
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		// The browser then makes no outside request, and runs no script but these files.
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'")
		http.ServeFileFS(w, r, page, "page/index.html")
	})
	mux.Handle("GET /page/", http.FileServerFS(page))
}
