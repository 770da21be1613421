/* What the test firmware needs of a processor. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

void board_start(void);
uint32_t board_ms(void);
bool board_receive(uint8_t *byte);
void board_send(uint8_t byte);

/* Until the next interrupt, which is at most a millisecond away. */
void board_doze(void);

/* The lowest address to which the stack may grow, and where it is now. */
volatile uint8_t *board_stack_limit(void);
volatile uint8_t *board_stack_pointer(void);

#endif
