// Package model shares its name and its types' names with another.
package model

// User has the same fields in both packages.
type User struct{ ID int64 }

// Item does not.
type Item struct{ Price int32 }
