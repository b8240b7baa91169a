module github.com/heapkit/heapkit

go 1.26.0

require (
	github.com/dustin/go-humanize v1.0.1
	github.com/google/pprof v0.0.0-20240409012703-83162a5b38cd
	github.com/klauspost/compress v1.15.9
	github.com/schollz/progressbar/v3 v3.14.1
	github.com/urfave/cli/v2 v2.25.7
	golang.org/x/image v0.18.0
	golang.org/x/sys v0.39.0
	golang.org/x/term v0.14.0
	golang.org/x/text v0.16.0
	golang.org/x/tools v0.40.0
	pgregory.net/rapid v1.2.0
)

require (
	github.com/cpuguy83/go-md2man/v2 v2.0.2 // indirect
	github.com/mitchellh/colorstring v0.0.0-20190213212951-d06e56a500db // indirect
	github.com/rivo/uniseg v0.4.4 // indirect
	github.com/russross/blackfriday/v2 v2.1.0 // indirect
	github.com/xrash/smetrics v0.0.0-20201216005158-039620a65673 // indirect
	golang.org/x/mod v0.31.0 // indirect
	golang.org/x/sync v0.19.0 // indirect
)
