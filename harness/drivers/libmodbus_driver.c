/* libmodbus under test. Arguments: `rtu PATH` or `tcp HOST:PORT`.
 * cc libmodbus_driver.c -o driver $(pkg-config --cflags --libs libmodbus) */
#include <errno.h>
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_VALUES 2048

static uint16_t words[MOST_VALUES];
static uint8_t bits[MOST_VALUES];

/* Jobs are flat and have no strings in them, so a search for the key will do for JSON. */
static int number(const char *job, const char *key)
{
    const char *found = strstr(job, key);
    return found ? atoi(strchr(found, ':') + 1) : 0;
}

/* Fills `words` and `bits`, and returns the quantity. */
static int take_values(const char *job)
{
    char *next = strchr(job, '[');
    int count = 0;
    if (!next)
        return number(job, "count");
    for (; *next != ']' && next[1] != ']' && count < MOST_VALUES; count++) {
        words[count] = (uint16_t)strtol(next + 1, &next, 10);
        bits[count] = words[count] != 0;
    }
    return count;
}

static int carry_out(modbus_t *master, int function, int address, int count)
{
    switch (function) {
    case 1: return modbus_read_bits(master, address, count, bits);
    case 2: return modbus_read_input_bits(master, address, count, bits);
    case 3: return modbus_read_registers(master, address, count, words);
    case 4: return modbus_read_input_registers(master, address, count, words);
    case 5: return modbus_write_bit(master, address, bits[0]);
    case 6: return modbus_write_register(master, address, words[0]);
    case 15: return modbus_write_bits(master, address, count, bits);
    case 16: return modbus_write_registers(master, address, count, words);
    default: errno = EINVAL; return -1;
    }
}

static void report(int function, int done)
{
    if (done < 0 && errno > MODBUS_ENOBASE && errno <= EMBXGTAR) {
        printf("{\"exception\":%d}\n", errno - MODBUS_ENOBASE);
    } else if (done < 0) {
        printf("{\"error\":\"%s\"}\n", modbus_strerror(errno));
    } else if (function > 4) {
        puts("{\"ok\":true}");
    } else {
        printf("{\"values\":[");
        for (int index = 0; index < done; index++)
            printf("%s%d", index ? "," : "", function > 2 ? words[index] : bits[index]);
        puts("]}");
    }
    fflush(stdout);
}

int main(int count, char **arguments)
{
    static char job[32768];
    if (count != 3)
        return 2;
    char *colon = strcmp(arguments[1], "tcp") ? NULL : strrchr(arguments[2], ':');
    if (colon)
        *colon = 0;
    modbus_t *master = colon ? modbus_new_tcp(arguments[2], atoi(colon + 1)) : modbus_new_rtu(arguments[2], 19200, 'N', 8, 1);
    if (!master || modbus_connect(master) < 0) {
        perror(arguments[2]);
        return 1;
    }
    modbus_set_response_timeout(master, 0, 300000);
    while (fgets(job, sizeof job, stdin)) {
        int function = number(job, "function");
        modbus_set_slave(master, number(job, "unit"));
        int done = carry_out(master, function, number(job, "address"), take_values(job));
        int is_error = done < 0 && !(errno > MODBUS_ENOBASE && errno <= EMBXGTAR);
        report(function, done);
        /* After an error, a stream may be out of step. */
        if (is_error && colon) {
            modbus_close(master);
            modbus_connect(master);
        }
    }
    modbus_free(master);
    return 0;
}
