package stream

import (
	"errors"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestRateThatAPortReports(t *testing.T) {
	for got, refused := range map[int]bool{56000: false, 56074: false, 55555: false, 9600: true, 0: true, 57600: true, 53000: true} {
		err := checkTaken(modbus.Serial{Baud: 56000}, modbus.Serial{Baud: got}, false)
		if errors.Is(err, errors.ErrUnsupported) != refused {
			t.Errorf("%d for 56000: %v", got, err)
		}
	}
}
