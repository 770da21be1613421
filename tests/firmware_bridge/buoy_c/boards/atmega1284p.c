/* An ATmega1284P at 8 MHz, as on an EnviroDIY Mayfly, with a radio at 57,600 baud and Arduino's 64 bytes of buffer. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "board.h"

#define RING_BYTES 64U

typedef struct {
    uint8_t bytes[RING_BYTES];
    uint8_t in;
    uint8_t out;
} ring_t;

extern volatile uint8_t heap_start[] __asm__("__heap_start");

static volatile uint32_t elapsed_ms;
static volatile ring_t received;
static volatile ring_t unsent;

static bool put(volatile ring_t *ring, uint8_t byte) {
    const bool room = (uint8_t)(ring->in - ring->out) < RING_BYTES;
    if (room) {
        ring->bytes[ring->in % RING_BYTES] = byte;
        ring->in++;
    }
    return room;
}

static bool take(volatile ring_t *ring, uint8_t *byte) {
    const bool any = ring->in != ring->out;
    if (any) {
        *byte = ring->bytes[ring->out % RING_BYTES];
        ring->out++;
    }
    return any;
}

ISR(TIMER0_COMPA_vect, ISR_BLOCK) { elapsed_ms++; }

ISR(USART0_RX_vect, ISR_BLOCK) { put(&received, UDR0); }

ISR(USART0_UDRE_vect, ISR_BLOCK) {
    uint8_t byte = 0;
    if (take(&unsent, &byte)) {
        UDR0 = byte;
    } else {
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
    }
}

void board_start(void) {
    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = 8000000 / 64 / 1000 - 1;
    TIMSK0 = _BV(OCIE0A);
    UCSR0A = _BV(U2X0);
    UBRR0 = 8000000 / 8 / 57600 - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    sei();
}

uint32_t board_ms(void) {
    cli();
    const uint32_t now_ms = elapsed_ms;
    sei();
    return now_ms;
}

bool board_receive(uint8_t *byte) { return take(&received, byte); }

void board_send(uint8_t byte) {
    while (!put(&unsent, byte)) {
        board_doze();
    }
    UCSR0B |= _BV(UDRIE0);
}

void board_doze(void) { sleep_mode(); }

volatile uint8_t *board_stack_limit(void) { return heap_start; }

volatile uint8_t *board_stack_pointer(void) { return heap_start + (SP - (uintptr_t)heap_start); }
