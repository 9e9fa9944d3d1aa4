/* libmodbus as a slave with the tables of stack.toml: `tcp`, or `rtu` on a pty of its own.
 * It prints where it can be reached, and serves until it is killed. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <modbus.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { MOST_CLIENTS = 8 };

static int serve_one(modbus_t *context, modbus_mapping_t *tables)
{
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int length = modbus_receive(context, request);
    return length > 0 ? modbus_reply(context, request, length, tables) : length;
}

static int serve_rtu(modbus_mapping_t *tables)
{
    int far_end, near_end;
    struct termios raw = {0};
    cfmakeraw(&raw);
    if (openpty(&far_end, &near_end, NULL, &raw, NULL) < 0)
        return 1;
    modbus_t *context = modbus_new_rtu("unopened", 19200, 'E', 8, 1);
    modbus_set_slave(context, 1);
    modbus_set_socket(context, far_end);
    printf("%s\n", ttyname(near_end));
    fflush(stdout);
    for (;;)
        serve_one(context, tables);
}

static int serve_tcp(modbus_mapping_t *tables)
{
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    struct pollfd sockets[MOST_CLIENTS + 1] = {{modbus_tcp_listen(context, MOST_CLIENTS), POLLIN, 0}};
    struct sockaddr_in address = {0};
    socklen_t size = sizeof address;
    nfds_t count = 1;
    if (getsockname(sockets[0].fd, (struct sockaddr *)&address, &size) < 0)
        return 1;
    printf("127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
    while (poll(sockets, count, -1) > 0) {
        for (nfds_t index = count - 1; index > 0; index--) {
            modbus_set_socket(context, sockets[index].fd);
            if (sockets[index].revents && serve_one(context, tables) < 0) {
                close(sockets[index].fd);
                sockets[index] = sockets[--count];
            }
        }
        if (sockets[0].revents && count <= MOST_CLIENTS)
            sockets[count++] = (struct pollfd){accept(sockets[0].fd, NULL, NULL), POLLIN, 0};
    }
    return 1;
}

/* One client at a time with no poll of ours, so that a benchmark meets libmodbus at its fastest. */
static int serve_tcp_alone(modbus_mapping_t *tables)
{
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    int listener = modbus_tcp_listen(context, 1);
    struct sockaddr_in address = {0};
    socklen_t size = sizeof address;
    if (getsockname(listener, (struct sockaddr *)&address, &size) < 0)
        return 1;
    printf("127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
    while (modbus_tcp_accept(context, &listener) >= 0) {
        while (serve_one(context, tables) >= 0) {
        }
        modbus_close(context);
    }
    return 1;
}

int main(int count, char **arguments)
{
    modbus_mapping_t *tables = modbus_mapping_new(3000, 3000, 1000, 1000);
    const char *mode = count == 2 && tables ? arguments[1] : "";
    if (strcmp(mode, "rtu") == 0)
        return serve_rtu(tables);
    if (strcmp(mode, "tcp") == 0)
        return serve_tcp(tables);
    if (strcmp(mode, "tcp-alone") == 0)
        return serve_tcp_alone(tables);
    fputs("usage: libmodbus_server rtu|tcp|tcp-alone\n", stderr);
    return 2;
}
