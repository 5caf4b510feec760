package e831_test

import (
	"bytes"
	"encoding/hex"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// These are the manual's Modbus TCP frames after their transaction id, with the
// wrong length that it prints in each reply to function 16. An empty reply is
// the request.
func TestTheManualsTCPFramesOnALink(t *testing.T) {
	const content = "00 28 41 42 43 68 23 67 AA 00 2A 00 30 00 00 00 00 00 00 00 00 00 00 00 00 11 00 22 00 33 00 44 00 12 33 23 11 10 1D 1C BB AA"
	for request, reply := range map[string]string{
		"06 01 01 0010 0006":       "04 01 01 01 03",
		"06 01 05 0011 FF00":       "",
		"08 01 0F 0011 0002 01 03": "06 01 0F 0011 0002",
		"06 01 02 0010 0006":       "04 01 02 01 05",
		"06 01 03 0030 0002":       "07 01 03 04 0010 0003",
		"06 01 06 0040 000a":       "",
		"06 01 03 0061 0003":       "09 01 03 06 1A001CC0BBFF",
		"06 01 03 0165 0004":       "0B 01 03 08 1905211400135550",
		"06 01 06 0067 0001":       "",
		"06 01 06 0091 0000":       "",
		"06 01 06 015D 11A1":       "",
		"06 01 06 0161 0001":       "",
		"06 01 06 0163 FFA0":       "",

		"15 01 10 006B 0007 0E 0000 C0A80465 FFFFFF00 C0A80401": "15 01 10 006B 0007",
		"0F 01 10 0079 0004 08 3D8B0245 C0A80402":               "0F 01 10 0079 0004",
		"0F 01 10 0081 0004 08 0000 C0A8040A 22B6":              "0F 01 10 0081 0004",
		"0D 01 10 014F 0003 06 02D1 02D1 0031":                  "0D 01 10 014F 0003",
		"31 01 10 0095 0015 2A " + content:                      "06 01 10 0095 0015",
	} {
		if reply == "" {
			reply = request
		}
		synctest.Test(t, func(t *testing.T) { replayTCP(t, unhex(t, "0000 00"+request), unhex(t, "0000 00"+reply)) })
	}
}

func replayTCP(t *testing.T, request, reply []byte) {
	conn, module := net.Pipe()
	link, err := transport.Over(conn, "tcp://")
	expect.OK(t, err)
	defer link.Close()
	go func() {
		got := make([]byte, 2+len(request))
		if _, err := io.ReadFull(module, got); err != nil || !bytes.Equal(got[2:], request) {
			t.Errorf("sent % X, %v; want % X", got[2:], err, request)
		}
		_, _ = module.Write(append(got[:2], reply...)) // a failure shows in the call
	}()

	start := time.Now()
	data, err := modbus.NewClient(link, 1).Call(t.Context(), modbus.Function(request[5]), request[6:])
	if err != nil || !bytes.Equal(data, reply[6:]) || time.Since(start) > 100*time.Millisecond {
		t.Errorf("% X: got % X, %v after %v", reply, data, err, time.Since(start))
	}
}

func unhex(t *testing.T, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	expect.OK(t, err)
	return b
}
