//go:build !chargecommit

package vm

const alwaysCharge = false
