package poll_test

import (
	"context"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/poll"
	"github.com/modbuskit/modbuskit/sim"
)

func Example() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	link := sim.NewBus(sim.NewECTDS10(4)) // or a link

	p := poll.New()
	tank := poll.Add(p, "tank", 5*time.Second, ectds10.New(link, 4).Read)
	go p.Run(ctx)

	for sample, err := range tank.Samples(ctx) {
		fmt.Println(sample.Value.Conductivity, sample.Err, err)
		break
	}
	fmt.Println(tank.Latest().Value.Temperature, tank.Stats().Failures)
	// Output:
	// 1413 µS/cm <nil> <nil>
	// 25 °C 0
}
