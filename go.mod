module github.com/modbuskit/modbuskit

go 1.25.0

require (
	github.com/creack/pty v1.1.24
	github.com/goburrow/serial v0.1.0
	github.com/google/go-cmp v0.7.0
	github.com/simonvetter/modbus v1.6.4
	github.com/spf13/cobra v1.10.2
	go.uber.org/goleak v1.3.0
	golang.org/x/sys v0.43.0
	golang.org/x/term v0.42.0
	golang.org/x/text v0.37.0
	pgregory.net/rapid v1.3.0
)

require (
	github.com/inconshreveable/mousetrap v1.1.0 // indirect
	github.com/spf13/pflag v1.0.9 // indirect
)
