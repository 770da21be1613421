/* Runs AVR firmware under simavr, no faster than the real chip, with its first serial port on a pseudo-terminal.
 * Usage: run_avr CHIP HERTZ FIRMWARE. It prints the terminal's name. */
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

static int terminal;
static bool uart_has_room;

static void on_output(avr_irq_t *irq, uint32_t value, void *unused) {
    const uint8_t byte = (uint8_t)value;
    (void)irq;
    (void)unused;
    (void)!write(terminal, &byte, 1); /* with nobody listening it is lost, as on the air */
}

static void on_room(avr_irq_t *irq, uint32_t value, void *has_room) {
    (void)irq;
    (void)value;
    uart_has_room = has_room;
}

static void no_sleep(avr_t *avr, avr_cycle_count_t cycles) {
    (void)avr;
    (void)cycles;
}

static double clock_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static bool open_terminal(void) {
    struct termios settings;
    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (terminal < 0 || unlockpt(terminal) || tcgetattr(terminal, &settings)) {
        return false;
    }
    cfmakeraw(&settings);
    return !tcsetattr(terminal, TCSANOW, &settings) && printf("serial port on %s\n", ptsname(terminal)) > 0 &&
           !fflush(stdout);
}

int main(int count, char **words) {
    static elf_firmware_t firmware;
    avr_t *avr = count == 4 ? avr_make_mcu_by_name(words[1]) : NULL;
    if (!avr || elf_read_firmware(words[3], &firmware) || avr_init(avr) || !open_terminal()) {
        return 2;
    }
    firmware.frequency = (uint32_t)strtoul(words[2], NULL, 10);
    avr_load_firmware(avr, &firmware);
    avr->sleep = no_sleep;
    uint32_t flags = 0; /* it neither prints nor naps by itself */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_output, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_room, avr);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_room, NULL);
    for (double due_s = clock_s();;) {
        for (const avr_cycle_count_t end = avr->cycle + avr->frequency / 500; avr->cycle < end;) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) {
                return 1;
            }
        }
        uint8_t byte = 0;
        while (uart_has_room && read(terminal, &byte, 1) == 1) {
            avr_raise_irq(uart + UART_IRQ_INPUT, byte);
        }
        const double now_s = clock_s();
        due_s = due_s < now_s - 0.2 ? now_s : due_s + 0.002; /* a short stall is made up for */
        if (due_s > now_s) {
            usleep((useconds_t)(1e6 * (due_s - now_s)));
        }
    }
}
