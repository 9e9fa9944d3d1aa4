/* libmodbus as a bare client for benchmarks: FC 03 of 1 to 125 registers, as `mbspec soak` sends them.
 * Arguments: a loopback HOST:PORT or a pty, and a count. It prints requests a second. */
#define _GNU_SOURCE
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    const char *colon = strchr(arguments[1], ':');
    modbus_t *context = colon ? modbus_new_tcp("127.0.0.1", atoi(colon + 1)) : modbus_new_rtu(arguments[1], 19200, 'N', 8, 1);
    long requests = atol(arguments[2]);
    uint16_t registers[MODBUS_MAX_READ_REGISTERS];
    modbus_set_slave(context, 1);
    if (modbus_connect(context) < 0)
        return 1;
    double begun = seconds();
    for (long done = 0; done < requests; done++) {
        int quantity = 1 + rand() % MODBUS_MAX_READ_REGISTERS;
        if (modbus_read_registers(context, rand() % (1001 - quantity), quantity, registers) != quantity)
            return 1;
    }
    printf("%.0f\n", (double)requests / (seconds() - begun));
    modbus_close(context);
    modbus_free(context);
    return 0;
}
