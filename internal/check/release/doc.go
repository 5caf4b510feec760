// Package release holds only tests, of what every release must keep: the API
// and the JSON listed in the api directory, a manual whose code compiles, and a
// module that others can import.
package release
