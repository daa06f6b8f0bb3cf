// Package api is a house rule. Its test holds what the public packages export to the list in testdata/api.txt,
// since all of that must keep working in later releases.
package api
