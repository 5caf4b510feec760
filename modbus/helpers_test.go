package modbus_test

import (
	"context"
	"encoding/hex"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// bits reads text such as "101" from left to right.
func bits(text string) (values []bool) {
	for _, c := range strings.ReplaceAll(text, " ", "") {
		values = append(values, c == '1')
	}
	return values
}

// A stub is a transport of another author's, which gives one answer to anything.
type stub struct {
	resp modbus.Response
	err  error
	sent []modbus.Request
}

// answering returns a stub whose answer is a PDU in hex.
func answering(pdu string) *stub {
	b := unhex(pdu)
	return &stub{resp: modbus.Response{Function: modbus.Function(b[0]), Data: b[1:]}}
}

func (s *stub) RoundTrip(_ context.Context, req modbus.Request) (modbus.Response, error) {
	s.sent = append(s.sent, req)
	return s.resp, s.err
}

func (s *stub) client() *modbus.Client { return modbus.NewClient(s, 17) }

// wantSent checks that the stub got one request, with this PDU.
func (s *stub) wantSent(t *testing.T, pdu string) {
	t.Helper()
	if len(s.sent) != 1 {
		t.Fatalf("sent %v, want one request", s.sent)
	}
	if got := append([]byte{byte(s.sent[0].Function)}, s.sent[0].Data...); string(got) != string(unhex(pdu)) {
		t.Errorf("sent % X, want %s", got, pdu)
	}
}

func second[V any](_ V, err error) error { return err }
