"""The script that a careful engineer would write: fixed blocks, read in a loop, with nothing decoded.

Arguments: the device, the baud rate, and a JSON list of [meter, first register, words, pause before it].
"""

import json
import sys
import time

from pymodbus.client import ModbusSerialClient


def main() -> None:
    device, baud, blocks = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
    with ModbusSerialClient(device, baudrate=baud, timeout=2) as client:
        while True:
            for meter, first, words, pause in blocks:
                if pause:
                    time.sleep(pause)
                if client.read_input_registers(first, count=words, device_id=meter).isError():
                    sys.exit(f"meter {meter} refused {words} words from {first:04X}h")


if __name__ == "__main__":
    main()
