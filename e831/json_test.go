package e831_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
)

func roundTripJSON[V comparable](t *testing.T, v V, want string) {
	t.Helper()
	data, err := json.Marshal(v)
	expect.Value(t, want)(string(data), err)
	var back V
	err = json.Unmarshal([]byte(want), &back)
	expect.Value(t, v)(back, err)
}

func TestFactoryConfigJSON(t *testing.T) {
	_, d := simulated()
	c, err := d.ReadConfig(t.Context())
	expect.OK(t, err)
	roundTripJSON(t, c, `{"role":"slave","input_reports":"off","pulse_time":"0s","power_on":{"keep_last":true,"relays_on":[]},"network":{`+
		`"ip":{"dhcp":false,"address":"192.168.4.101","netmask":"255.255.255.0","gateway":"192.168.4.1"},`+
		`"dns":{"primary":"61.139.2.69","secondary":"192.168.4.1"},`+
		`"socket":{"mode":"tcp-server","remote_host":"192.168.4.10","port":8886},"local_port":8886,`+
		`"registration":{"mode":"off","content":"text:regist msg"},`+
		`"heartbeat":{"interval":"0s","target":"network","content":"text:heartbeat msg"},"clear_cache":false,`+
		`"keep_alive":{"idle":"10s","interval":"5s","probes":30},"cloud":false,"idle_restart":"1h0m0s"}}`)
}

func TestChangedConfigJSON(t *testing.T) {
	roundTripJSON(t, changedConfig(), `{"role":"master","input_reports":"network","pulse_time":"1.5s","power_on":{"keep_last":false,"relays_on":[1,6]},"network":{`+
		`"ip":{"dhcp":true,"address":"","netmask":"","gateway":""},"dns":{"primary":"10.0.0.53","secondary":""},`+
		`"socket":{"mode":"udp-client","remote_host":"10.0.0.2","port":65535},"local_port":0,`+
		`"registration":{"mode":"content-every-packet","content":"hex:00FF00"},`+
		`"heartbeat":{"interval":"1m0s","target":"rs485","content":"text:up\r\n"},"clear_cache":true,`+
		`"keep_alive":{"idle":"0s","interval":"2h0m0s","probes":255},"cloud":true,"idle_restart":"1m0s"}}`)
	roundTripJSON(t, e831.InputChange{Channel: 3, Closed: true}, `{"channel":3,"closed":true,"inferred":false}`)
	roundTripJSON(t, e831.Content{}, `""`)
}

func TestPartialJSONKeepsTheRest(t *testing.T) {
	got, want := changedConfig(), changedConfig()
	want.Role, want.Network.Socket.Port = e831.RoleSlave, 502
	want.Network.Heartbeat.Content = e831.BinaryContent([]byte{0x0A, 0xBC})
	err := json.Unmarshal([]byte(`{"Role":"SLAVE","power_on":{"relays_on":null},"network":{"socket":{"port":502},"heartbeat":{"content":"Hex:0a bc"}}}`), &got)
	expect.Value(t, want)(got, err)
}

func TestBadJSON(t *testing.T) {
	for text, want := range map[string]string{
		`{"network":{"ip":{"adress":"10.0.0.1"}}}`:                                     `network: ip: unknown key "adress"`,
		`{"network":{"socket":{"remote_host":"example.com"}}}`:                         "remote_host",
		`{"network":{"local_port":65536}}`:                                             "local_port",
		`{"network":{"heartbeat":{"content":"ping"}}}`:                                 `does not start with "text:" or "hex:"`,
		`{"network":{"heartbeat":{"content":"hex:ABC"}}}`:                              "pairs of hex digits",
		`{"network":{"heartbeat":{"content":"hex:` + strings.Repeat("00", 41) + `"}}}`: "41 bytes",
		`{"power_on":{"relays_on":[0]}}`:                                               "channel 0 is outside 1 to 6",
		`{"power_on":{"relays_on":3}}`:                                                 "not a list of channels",
		`{"pulse_time":500}`:                                                           "not a duration",
	} {
		expect.Error(t, json.Unmarshal([]byte(text), new(e831.Config)), modbus.ErrInvalid, want)
	}
	expect.Error(t, json.Unmarshal([]byte(`[1,2]`), new(e831.Counters)), modbus.ErrInvalid, "6 counts")
	expect.Error(t, json.Unmarshal([]byte(`"1a:00"`), new(e831.MAC)), modbus.ErrInvalid, "not a MAC address")
	expect.Error(t, second(json.Marshal(e831.Channels(7))), modbus.ErrInvalid, "channel 7")
	expect.Error(t, second(json.Marshal(e831.TextContent("\xFF"))), modbus.ErrInvalid, "not ASCII")
}

func TestText(t *testing.T) {
	for want, v := range map[string]fmt.Stringer{
		"[]":                        e831.ChannelSet{},
		"[1 3]":                     e831.Channels(3, 1, 3),
		"[1] and invalid(0)":        e831.Channels(0, 1),
		`text:\x1b[2J`:              e831.TextContent("\x1b[2J"),
		"input 2 opened (inferred)": e831.InputChange{Channel: 2, Inferred: true},
		"mac-on-connect":            e831.RegistrationMACOnConnect,
		"mac-every-packet":          e831.RegistrationMACEveryPacket,
		"tcp-client":                e831.SocketTCPClient,
		"udp-server":                e831.SocketUDPServer,
		"rs485":                     e831.ReportsRS485,
		"network":                   e831.HeartbeatNetwork,
	} {
		expect.Value(t, want)(v.String(), nil)
	}
}
