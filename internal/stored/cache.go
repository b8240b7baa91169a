package stored

// A saved cache is a snapshot whose one root, CacheRoot, leads to an array of references, of the
// klass CachePages. Each leads to a page: the bytes of a Box that holds a Go map of some entries.
const (
	CacheRoot  = "cache"
	CachePages = "cache.pages"
	CachePage  = "cache.page"
)
