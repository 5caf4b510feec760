package units_test

import (
	"fmt"

	"github.com/modbuskit/modbuskit/units"
)

func Example() {
	var voltage units.Volts = 12
	var current units.Amps = 1.5

	// Mixing quantities takes a conversion.
	power := units.Watts(float64(voltage) * float64(current))
	fmt.Println(voltage/2, current, power)
	fmt.Printf("%.2f\n", voltage) // a numeric verb leaves out the symbol
	// Output:
	// 6 V 1.5 A 18 W
	// 12.00
}
