//go:build !unix && !windows

package console

import "os"

func isBrokenPipe(error) bool     { return false }
func awaitHangUp(*os.File) bool   { return false }
func enableEscapes(*os.File) bool { return false }
