package sim_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/sim"
)

// This test is shown in docs/testing.md.
func TestValveClosesByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hardware := sim.NewE831(1)
		module := e831.New(sim.NewBus(hardware), 1)
		if err := module.SetPulseTime(t.Context(), time.Minute); err != nil {
			t.Fatal(err)
		}
		if err := module.SetRelay(t.Context(), 1, true); err != nil || !hardware.Relay(1) {
			t.Fatal("the valve did not open:", err)
		}
		time.Sleep(time.Minute) // takes no real time
		if hardware.Relay(1) {
			t.Error("the valve is still open")
		}
	})
}
