// A program in another module.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func main() {
	server, err := sim.Serve("tcp://127.0.0.1:0", sim.NewBus(sim.NewECTDS10(4)))
	if err != nil {
		log.Fatal(err)
	}
	link, err := transport.Open(server.URL(), transport.WithRetries(10))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ectds10.New(link, 4).ReadConductivity(context.Background()))
}
