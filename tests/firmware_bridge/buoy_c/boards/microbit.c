/* The nRF51822 of a BBC micro:bit, a Cortex-M0. The linker script places its registers. */
#include <string.h>

#include "board.h"

enum { START_RX = 0x000 / 4, START_TX = 0x008 / 4, RX_READY = 0x108 / 4, TX_READY = 0x11C / 4 };
enum { ENABLE = 0x500 / 4, RXD = 0x518 / 4, TXD = 0x51C / 4 };
enum { TICK_CONTROL, TICK_RELOAD };

extern volatile uint32_t uart[];
extern volatile uint32_t systick[];
extern uint8_t data_start[], data_end[], data_in_flash[], bss_end[], stack_top[];

int main(void);

static volatile uint32_t elapsed_ms;

static void halt(void) {
    for (;;) {
        board_doze();
    }
}

static void reset(void) {
    memcpy(data_start, data_in_flash, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(data_end, 0, (uintptr_t)bss_end - (uintptr_t)data_end);
    main();
    halt();
}

static void tick(void) { elapsed_ms++; }

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[15])(void);
} VECTORS = {stack_top, {reset, halt, halt, [14] = tick}};

void board_start(void) {
    systick[TICK_RELOAD] = 16000000 / 1000 - 1;
    systick[TICK_CONTROL] = 7; /* from the processor's clock, with its interrupt */
    uart[ENABLE] = 4;
    uart[START_RX] = 1;
    uart[START_TX] = 1;
}

uint32_t board_ms(void) { return elapsed_ms; }

bool board_receive(uint8_t *byte) {
    if (!uart[RX_READY]) {
        return false;
    }
    uart[RX_READY] = 0;
    *byte = (uint8_t)uart[RXD];
    return true;
}

void board_send(uint8_t byte) {
    uart[TX_READY] = 0;
    uart[TXD] = byte;
    while (!uart[TX_READY]) {
    }
}

void board_doze(void) { __asm__ volatile("wfi"); }

volatile uint8_t *board_stack_limit(void) { return bss_end; }

volatile uint8_t *board_stack_pointer(void) {
    uint8_t *pointer = NULL;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}
