package ports

import (
	"errors"
	"fmt"

	"golang.org/x/sys/windows/registry"
)

func list() ([]Port, error) {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, `HARDWARE\DEVICEMAP\SERIALCOMM`, registry.QUERY_VALUE)
	if errors.Is(err, registry.ErrNotExist) { // it appears with the first port
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("list serial ports: %w", err)
	}
	defer key.Close()
	devices, err := key.ReadValueNames(0)
	if err != nil {
		return nil, fmt.Errorf("list serial ports: %w", err)
	}
	var found []Port
	for _, device := range devices {
		if name, _, err := key.GetStringValue(device); err == nil { // or it has just been unplugged
			found = append(found, Port{Path: name, Link: linkTo(name)})
		}
	}
	return found, nil
}
