// Package ports lists the machine's serial ports. It opens none, because
// opening a port raises DTR, which resets some boards.
package ports

import (
	"cmp"
	"io/fs"
	"path"
	"slices"
	"strings"
)

// A Port is one serial port.
type Port struct {
	Path string `json:"path"`

	// Link is a URL for the port, by a name that survives replugging where the
	// system has one.
	Link string `json:"link"`
}

// List returns the ports, with COM2 ahead of COM10.
func List() ([]Port, error) {
	found, err := list()
	return sorted(found), err
}

func sorted(found []Port) []Port {
	slices.SortFunc(found, func(a, b Port) int {
		const digits = "0123456789"
		return cmp.Or(
			cmp.Compare(strings.TrimRight(a.Path, digits), strings.TrimRight(b.Path, digits)),
			cmp.Compare(len(a.Path), len(b.Path)), cmp.Compare(a.Path, b.Path))
	})
	return found
}

var urlEscapes = strings.NewReplacer("%", "%25", "?", "%3F")

func linkTo(name string) string { return "rtu://" + urlEscapes.Replace(name) }

// matching returns the ports whose paths under root match a pattern.
func matching(root fs.FS, patterns ...string) []Port {
	var found []Port
	for _, pattern := range patterns {
		names, _ := fs.Glob(root, pattern) // it fails only on a bad pattern
		for _, name := range names {
			found = append(found, Port{Path: "/" + name, Link: linkTo("/" + name)})
		}
	}
	return found
}

func listLinux(root fs.FS) []Port {
	found := matching(root, "dev/ttyUSB*", "dev/ttyACM*", "dev/ttyAMA*", "dev/ttyS[0-9]*",
		"dev/ttySC*", "dev/ttymxc*", "dev/ttyTHS*", "dev/ttyXRUSB*", "dev/ttyCH*USB*")

	// The kernel makes ttyS nodes for UARTs that are not there, and gives those type 0.
	found = slices.DeleteFunc(found, func(p Port) bool {
		name := path.Base(p.Path)
		kind, err := fs.ReadFile(root, "sys/class/tty/"+name+"/type")
		return strings.TrimRight(name, "0123456789") == "ttyS" && (err != nil || strings.TrimSpace(string(kind)) == "0")
	})

	for _, stable := range matching(root, "dev/serial/by-id/*") {
		target, err := fs.ReadLink(root, stable.Path[1:])
		if err != nil {
			continue
		}
		if !path.IsAbs(target) {
			target = path.Join(path.Dir(stable.Path), target)
		}
		found = slices.DeleteFunc(found, func(p Port) bool { return p.Path == target })
		found = append(found, Port{Path: target, Link: stable.Link})
	}
	return found
}
