// Stands in for the SdFat library, which Debian lacks, so that the example can be compiled. It is a slot with no card.
#ifndef SDFAT_H
#define SDFAT_H

#include <Arduino.h>

enum { O_RDONLY = 0, O_WRONLY = 1, O_RDWR = 2, O_AT_END = 4, O_APPEND = 8, O_CREAT = 16 };

static volatile bool cardWorks; // so that none of the sketch is optimised away

struct File32 : Print {
    static bool open(const char *, int) { return cardWorks; }
    static bool openNext(File32 *, int) { return cardWorks; }
    static bool isOpen() { return cardWorks; }
    static bool isFile() { return cardWorks; }
    static bool getError() { return !cardWorks; }
    static bool getModifyDateTime(const uint16_t *, const uint16_t *) { return cardWorks; }
    static size_t getName(const char *, size_t) { return cardWorks; }
    static uint32_t fileSize() { return cardWorks; }
    static uint32_t curPosition() { return cardWorks; }
    static bool seekSet(uint32_t) { return cardWorks; }
    static int read() { return cardWorks ? '0' : -1; }
    static int read(void *, size_t) { return cardWorks ? 0 : -1; }
    size_t write(uint8_t) override { return cardWorks; }
    size_t write(const uint8_t *, size_t) override { return cardWorks; }
    static bool truncate() { return cardWorks; }
    static bool sync() { return cardWorks; }
    static bool remove() { return cardWorks; }
    static bool close() { return cardWorks; }
};

struct SdFat32 {
    static bool begin(uint8_t) { return cardWorks; }
    static bool exists(const char *) { return cardWorks; }
    static bool mkdir(const char *) { return cardWorks; }
    static bool rename(const char *, const char *) { return cardWorks; }
};

#endif
