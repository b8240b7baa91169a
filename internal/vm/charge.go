//go:build chargecommit

package vm

// alwaysCharge makes every heap commit memory as it does on Windows, so that any test
// faults where a commit is missing.
const alwaysCharge = true
