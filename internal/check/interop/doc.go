// Package interop holds only tests, in which software by other authors talks to
// our client and our simulators. A test whose peer is not installed is skipped,
// unless CI=true.
package interop
