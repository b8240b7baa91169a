// Package browser tests the page of `heaptool map` in headless Chromium. It is
// a module of its own, so that nothing else depends on the browser's driver.
package browser
