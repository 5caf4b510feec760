package frame

var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i)
		for range 8 {
			crc = crc>>1 ^ crc&1*0xA001
		}
		table[i] = crc
	}
	return table
}()

// CRC returns the Modbus CRC-16 of b. It travels low byte first, and the CRC
// of bytes that end in their own CRC is zero.
func CRC(b []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, c := range b {
		crc = crc>>8 ^ crcTable[byte(crc)^c]
	}
	return crc
}

// lrc is likewise zero for bytes that end in their own.
func lrc(b []byte) byte {
	var sum byte
	for _, c := range b {
		sum += c
	}
	return -sum
}
