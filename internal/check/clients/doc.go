// Package clients tests the real binary with the clients that Doris and MySQL users already have. Each writes
// every type in every mode, and reads it back.
//
// The tests need those clients, and fail without them:
//
//	internal/check/clients/install
//	go test -tags clients ./internal/check/clients
//	internal/check/clients/lint
package clients
