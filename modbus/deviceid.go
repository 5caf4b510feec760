package modbus

import (
	"context"
	"fmt"
)

const funcEncapsulated Function = 0x2B

const (
	typeDeviceID = 0x0E // of what funcEncapsulated carries

	// A device's objects come in three sets, each of which includes the last.
	basicObjects    = 1
	extendedObjects = 3
)

// A DeviceID is what a device says of itself. The text is the device's own
// bytes: quote it before it reaches a terminal. What it leaves out is empty.
type DeviceID struct {
	Vendor   string `json:"vendor"`
	Product  string `json:"product"`
	Revision string `json:"revision"`
}

// ReadDeviceID asks the device what it is (function 43/14). Many devices refuse
// with [ExceptionIllegalFunction], or stay silent. It is repeated, and fails, as
// a read does.
//
// The device may answer in parts. Each must lead on to a later object, so there
// are 256 at most.
func (c *Client) ReadDeviceID(ctx context.Context) (DeviceID, error) {
	objects, err := c.readObjects(ctx)
	if err != nil {
		return DeviceID{}, c.fail("read device identification", err)
	}
	return DeviceID{Vendor: objects[0], Product: objects[1], Revision: objects[2]}, nil
}

func (c *Client) readObjects(ctx context.Context) (map[byte]string, error) {
	objects := map[byte]string{}
	for from := byte(0); ; {
		data, err := c.exchange(ctx, Request{Function: funcEncapsulated, Data: []byte{typeDeviceID, basicObjects, from}, ReadOnly: true})
		if err != nil {
			return nil, err
		}
		if len(data) < 6 || data[0] != typeDeviceID || data[1] < basicObjects || data[1] > extendedObjects || !addObjects(objects, data[6:]) {
			return nil, fmt.Errorf("%w: want a list of objects, got [% X]", ErrBadReply, data)
		}
		// The count is of this part's objects in most devices, and of all parts' in some.
		switch more, next, count := data[3] != 0, data[4], int(data[5]); {
		case more && next > from:
			from = next
		case more:
			return nil, fmt.Errorf("%w: the part from object %d leads back to object %d", ErrBadReply, from, next)
		case len(objects) < max(count, 1) || from == 0 && len(objects) > count:
			return nil, fmt.Errorf("%w: got %d objects and a count of %d, in [% X]", ErrBadReply, len(objects), count, data)
		default:
			return objects, nil
		}
	}
}

// addObjects reports whether list is whole objects: each an id, a length and text.
// One byte may follow. On RTU a stray 00 after the frame leaves its CRC sound, and
// so makes the CRC's first byte look like data.
func addObjects(objects map[byte]string, list []byte) bool {
	for len(list) >= 2 && len(list) >= 2+int(list[1]) {
		end := 2 + int(list[1])
		objects[list[0]], list = string(list[2:end]), list[end:]
	}
	return len(list) <= 1
}
