// A libmodbus server with 100 holding registers, for BenchmarkTCP. It prints its
// port, serves one client, and ends when that hangs up.
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <stdio.h>

int main(void) {
	modbus_t *server = modbus_new_tcp("127.0.0.1", 0);
	modbus_mapping_t *registers = modbus_mapping_new(0, 0, 100, 0);
	int listener = modbus_tcp_listen(server, 1);
	struct sockaddr_in address;
	socklen_t size = sizeof address;
	if (listener < 0 || getsockname(listener, (struct sockaddr *)&address, &size) < 0) {
		perror("listen");
		return 1;
	}
	printf("%d\n", ntohs(address.sin_port));
	fflush(stdout);
	if (modbus_tcp_accept(server, &listener) < 0) {
		perror("accept");
		return 1;
	}
	uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
	for (int n; (n = modbus_receive(server, request)) >= 0;) {
		modbus_reply(server, request, n, registers);
	}
	return 0;
}
