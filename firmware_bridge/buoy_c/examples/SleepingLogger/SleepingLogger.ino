// Logs a reading each minute to an SD card, and hands the card's files to the aircraft over a radio that sleeps.
// It needs the SdFat library, version 2. It has never run on hardware.
//
//   FLEET.KEY    the file from `buoyhawk keygen`
//   OUTBOX/      every file here is sent, and then moved to SENT/; the log in use stays, and only its new lines go
//   INBOX/       files from `buoyhawk send`
//   LEDGER.BIN   the agent's own

#include <SdFat.h>
#include <buoyhawk.h>

const uint16_t BUOY_ID = 1;
const uint16_t MAX_FILES = 64;
const uint32_t WAKE_EVERY_S = 120; // these two as in the scenario
const uint32_t LISTEN_S = 2;
const uint32_t LOG_EVERY_MS = 60000;
const uint16_t LINES_PER_LOG = 1440;

const uint8_t CARD_SELECT_PIN = SS;
const uint8_t RADIO_SLEEP_PIN = 7; // high for sleep, as on an XBee with SM=1
const uint8_t SENSOR_PIN = A0;
const uint8_t BATTERY_PIN = A1;
const uint32_t BATTERY_FULL_SCALE_MV = 15000; // with its divider
HardwareSerial &radio = Serial1;

const uint16_t INBOX_BYTES = 4096;
const uint16_t SECTOR_BYTES = 512;
const uint32_t SCRATCH_AT = (BUOYHAWK_LEDGER_BYTES(MAX_FILES) / SECTOR_BYTES + 1) * SECTOR_BYTES;
const size_t PATH_BYTES = BUOYHAWK_NAME_BYTES + 16;

SdFat32 card;
File32 ledger, outbox, reading;
char readingName[BUOYHAWK_NAME_BYTES];
char logName[16];
uint16_t logNumber, logLines = LINES_PER_LOG;
uint32_t loggedMs;

uint8_t key[32];
uint8_t memory[BUOYHAWK_MEMORY_BYTES(MAX_FILES)];
buoyhawk_config_t config;
buoyhawk_t *buoy;

// The name lasts until the next call.
const char *pathOf(const char *folder, const char *name) {
    static char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return path;
}

// A power cut can leave part of a long name before another file's entry. SdFat then stops as if the folder had ended,
// which would hide every later file, so that entry is tried again alone.
bool openNextEntry(File32 &entry) {
    const uint8_t entryBytes = 32;
    const uint32_t start = outbox.curPosition();
    if (entry.openNext(&outbox, O_RDONLY)) {
        return true;
    }
    const uint32_t end = outbox.curPosition();
    return end > start && outbox.seekSet(end - entryBytes) && entry.openNext(&outbox, O_RDONLY);
}

buoyhawk_list_t listFile(void *, bool rewind, buoyhawk_file_t *file) {
    File32 entry;
    uint16_t date = 0;
    uint16_t time = 0;
    reading.close(); // an open file does not see what has been appended
    if (rewind) {
        outbox.close();
        outbox.open("OUTBOX", O_RDONLY);
    }
    if (!openNextEntry(entry)) {
        return outbox.getError() ? BUOYHAWK_LIST_FAILED : BUOYHAWK_LIST_END;
    }
    entry.getModifyDateTime(&date, &time);
    file->stamp = (uint32_t)date << 16 | time;
    file->size = entry.fileSize();
    return entry.isFile() && entry.getName(file->name, sizeof file->name) ? BUOYHAWK_LIST_FILE : BUOYHAWK_LIST_UNFIT;
}

int readFile(void *, const char *name, uint32_t offset, uint8_t *data, size_t size) {
    if (!reading.isOpen() || strcmp(name, readingName) != 0) {
        reading.close();
        reading.open(pathOf("OUTBOX", name), O_RDONLY);
        snprintf(readingName, sizeof readingName, "%s", name);
    }
    return reading.seekSet(offset) ? reading.read(data, size) : -1;
}

// A power cut in a rename can leave two names for the same clusters, so nothing in SENT is ever deleted or replaced
// here.
bool releaseFile(void *, const char *name, uint32_t) {
    char target[PATH_BYTES];
    reading.close();
    snprintf(target, sizeof target, "SENT/%s", name);
    for (uint16_t copy = 2; card.exists(target); copy++) {
        snprintf(target, sizeof target, "SENT/%u-%s", copy, name);
    }
    return strcmp(name, logName) != 0 && card.rename(pathOf("OUTBOX", name), target);
}

bool loadLedger(void *, uint32_t offset, uint8_t *data, size_t size) {
    return ledger.seekSet(offset) && ledger.read(data, size) == (int)size;
}

bool saveLedger(void *, uint32_t offset, const uint8_t *data, size_t size) {
    return ledger.seekSet(offset) && ledger.write(data, size) == size && ledger.sync();
}

// Emptying or removing a file on FAT frees its clusters before its name, which a power cut must not come between. So
// the scratch file is a fixed place after the ledger: its size, that size inverted, and a sector on, its bytes.
bool saveScratchSize(uint32_t size, bool exists) {
    const uint32_t words[2] = {size, exists ? ~size : size};
    return saveLedger(nullptr, SCRATCH_AT, (const uint8_t *)words, sizeof words);
}

bool writeParcel(void *, uint32_t offset, const uint8_t *data, size_t size) {
    return saveLedger(nullptr, SCRATCH_AT + SECTOR_BYTES + offset, data, size) && saveScratchSize(offset + size, true);
}

// After a power cut, buoyhawk_start has the copy made again, before the logger can read it.
bool nameParcel(void *, const char *name) {
    File32 target;
    uint32_t words[2];
    uint8_t part[64];
    if (!loadLedger(nullptr, SCRATCH_AT, (uint8_t *)words, sizeof words)) {
        return false;
    }
    if (words[0] != ~words[1]) {
        return true;
    }
    bool copied = target.open(pathOf("INBOX", name), O_WRONLY | O_CREAT);
    for (uint32_t at = 0; copied && at < words[0]; at += sizeof part) {
        const size_t size = words[0] - at < sizeof part ? words[0] - at : sizeof part;
        copied = loadLedger(nullptr, SCRATCH_AT + SECTOR_BYTES + at, part, size) && target.write(part, size) == size;
    }
    if (!(copied && target.truncate() && target.sync() && saveScratchSize(0, false))) {
        target.remove();
        return false;
    }
    return true;
}

bool readKey() {
    File32 file;
    uint8_t digits = 0;
    file.open("FLEET.KEY", O_RDONLY);
    for (int letter = file.read(); digits < 2 * sizeof key && isxdigit(letter); letter = file.read()) {
        key[digits / 2] = key[digits / 2] << 4 | (isdigit(letter) ? letter - '0' : tolower(letter) - 'a' + 10);
        digits++;
    }
    return digits == 2 * sizeof key;
}

// A power cut while a folder is being made leaves an empty file in its place.
bool makeFolder(const char *name) {
    File32 stub;
    if (stub.open(name, O_WRONLY) && (stub.fileSize() || !stub.remove())) {
        return false;
    }
    return card.exists(name) || card.mkdir(name);
}

bool openLedger() {
    bool grown = ledger.open("LEDGER.BIN", O_RDWR | O_CREAT | O_AT_END);
    while (grown && ledger.fileSize() < SCRATCH_AT + SECTOR_BYTES + INBOX_BYTES) {
        grown = ledger.write(memory, SECTOR_BYTES) == SECTOR_BYTES; // zeros, as yet
    }
    return grown && ledger.sync();
}

// A new log begins at each start, and when the last is full.
void logReading() {
    File32 log;
    while (logLines == LINES_PER_LOG) {
        snprintf(logName, sizeof logName, "LOG%05u.CSV", ++logNumber);
        logLines = card.exists(pathOf("OUTBOX", logName)) || card.exists(pathOf("SENT", logName)) ? LINES_PER_LOG : 0;
    }
    reading.close();
    if (log.open(pathOf("OUTBOX", logName), O_WRONLY | O_CREAT | O_APPEND)) {
        log.print(millis() / 1000);
        log.print(',');
        log.println(analogRead(SENSOR_PIN));
        log.close();
    }
    logLines++;
    buoyhawk_files_changed(buoy);
    buoyhawk_set_battery(buoy, analogRead(BATTERY_PIN) * BATTERY_FULL_SCALE_MV / 1023);
}

const __FlashStringHelper *startAgent() {
    if (!card.begin(CARD_SELECT_PIN)) {
        return F("no FAT16 or FAT32 card");
    }
    if (!readKey()) {
        return F("FLEET.KEY is missing, or does not begin with 64 hexadecimal digits");
    }
    if (!(makeFolder("OUTBOX") && makeFolder("SENT") && makeFolder("INBOX"))) {
        return F("the folders OUTBOX, SENT and INBOX cannot be made");
    }
    for (uint16_t i = 0; i < 256; i++) { // the converter's noise; a chip with a random number generator should use that
        uint8_t &byte = config.entropy[i % sizeof config.entropy];
        byte = byte * 5 + analogRead(SENSOR_PIN) + micros();
    }
    config.id = BUOY_ID;
    config.max_files = MAX_FILES;
    config.key = key;
    config.wake_every_ms = 1000 * WAKE_EVERY_S;
    config.listen_ms = 1000 * LISTEN_S;
    config.list = listFile;
    config.read = readFile;
    config.release = releaseFile;
    config.load = loadLedger;
    config.save = saveLedger;
    config.inbox_bytes = INBOX_BYTES;
    config.write_parcel = writeParcel;
    config.name_parcel = nameParcel;
    if (!openLedger()) {
        return F("LEDGER.BIN cannot be written");
    }
    const buoyhawk_status_t status = buoyhawk_start(&buoy, memory, sizeof memory, &config, millis());
    if (status == BUOYHAWK_NO_LEDGER) {
        return F("the card has failed");
    }
    return status == BUOYHAWK_OK ? nullptr : F("the id, the key or the schedule is not valid");
}

void setup() {
    Serial.begin(9600);
    radio.begin(57600);
    pinMode(RADIO_SLEEP_PIN, OUTPUT);
    digitalWrite(RADIO_SLEEP_PIN, HIGH);
    while (const __FlashStringHelper *problem = startAgent()) {
        Serial.println(problem);
        ledger.close();
        delay(10000);
    }
    logReading();
    loggedMs = millis();
}

void loop() {
    while (radio.available()) {
        const uint8_t byte = radio.read();
        buoyhawk_hear(buoy, &byte, 1, millis());
    }
    if (millis() - loggedMs >= LOG_EVERY_MS) {
        loggedMs += LOG_EVERY_MS;
        logReading();
    }
    const buoyhawk_action_t action = buoyhawk_step(buoy, millis());
    digitalWrite(RADIO_SLEEP_PIN, action.radio_sleep_ms ? HIGH : LOW);
    radio.write(action.data, action.size);

    // To save more, put the processor to sleep here, and give the agent a clock that runs meanwhile in place of
    // millis().
    const uint32_t beganMs = millis();
    while (millis() - beganMs < action.wait_ms && millis() - loggedMs < LOG_EVERY_MS && !radio.available()) {
        yield();
    }
}
