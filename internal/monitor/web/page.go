//go:build linux

package web

import (
	"embed"
	"fmt"
	"net/http"

	"github.com/prorata-router/prorata/internal/report/palette"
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
	mux.HandleFunc("GET /page/palette.css", servePalette)
	mux.Handle("GET /page/", http.FileServerFS(page))
}

// servePalette gives the classes the colours that they have in reports. The dark theme
// mixes in some white.
func servePalette(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/css")
	lighter := func(channel uint8) uint8 { return channel + (255-channel)/4 }
	for i := range palette.Size {
		c := palette.Colour(i)
		fmt.Fprintf(w, ".class-%d { color: light-dark(%s, rgb(%d %d %d)); }\n", i, palette.Hex(i), lighter(c.R), lighter(c.G), lighter(c.B))
	}
}
