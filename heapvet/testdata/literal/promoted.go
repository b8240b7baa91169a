//go:build go1.27

package literal

func New() User { return User{Name: "ada"} }
