/* The answer to one poll or knock: which frames, how they lie in the modem's packets, and when each packet is written.
 */
#ifndef BUOYHAWK_ANSWER_H
#define BUOYHAWK_ANSWER_H

#include "messages.h"

/* Besides frames of file bytes, the buffer holds a Report, or a Listing of one file, after all but a packet. */
#define BH_OTHER_FRAME_BYTES (BUOYHAWK_NAME_BYTES + 144U)
#define BH_ANSWER_BYTES (BH_OTHER_FRAME_BYTES + 256 > BH_FRAME_BYTES ? BH_OTHER_FRAME_BYTES + 256 : BH_FRAME_BYTES)

typedef enum {
    BH_SILENT,
    BH_ECHOING,
    BH_CHALLENGING,
    BH_LISTING_FILES,
    BH_SENDING_FILES,
    BH_REPORTING,
    BH_FLUSHING /* the last frame is made */
} bh_stage_t;

/* Times are counted from the call that is answered. */
typedef struct {
    bh_status_t *status;
    bh_outbox_t *outbox;

    /* From here to `address` is new in each answer. */
    uint8_t stage;    /* a bh_stage_t */
    bool buffer_full; /* for the next frame */
    bool has_file;    /* `name`, `file_bytes` and `file_packs` are those of the want's handle */
    bool file_packs;
    bool has_block;
    bool want_packed;
    size_t unwritten; /* bytes at the start of `buffer` that have been made */
    size_t lent;      /* of those, given to the caller by the last step */
    uint16_t now_ms;
    uint16_t began_ms;
    uint16_t due_ms;
    uint16_t packed_bytes; /* of the block in the encoder; 0 if it does not shrink */
    bh_want_t want;        /* what is left of the want in hand */
    bh_grant_t grant;
    uint32_t paced_us; /* when all that is written will have gone, at the poll's pace */
    uint32_t file_bytes;
    uint32_t block_offset;
    uint32_t written_bytes;
    bh_turn_report_t report;

    bh_address_t address;
    char name[BUOYHAWK_NAME_BYTES];
    uint8_t buffer[BH_ANSWER_BYTES];
} bh_answer_t;

/* Begins in BH_CHALLENGING or BH_LISTING_FILES. */
void bh_answer_poll(bh_answer_t *answer, bh_stage_t stage, const bh_grant_t *grant, const bh_receipt_t *receipt);

void bh_answer_knock(bh_answer_t *answer, uint16_t wait_ms);

/* Returns how many bytes at the start of `buffer` are to be written now. */
size_t bh_answer_take(bh_answer_t *answer);

#endif
