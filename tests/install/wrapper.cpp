// Usage: wrapper NAME. Tests plclink.hpp, with stations whose names begin with NAME and ptys that it plays.

#include <plclink.hpp>

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <vector>

using plclink::Milliseconds;
using plclink::Request;
using plclink::Station;
using Words = std::vector<std::uint16_t>;

static_assert(!std::is_copy_constructible<Station>::value && !std::is_copy_assignable<Station>::value, "");
static_assert(!std::is_copy_constructible<Request>::value && !std::is_copy_assignable<Request>::value, "");
static_assert(std::is_nothrow_move_constructible<Station>::value, "");
static_assert(std::is_nothrow_move_constructible<Request>::value, "");
static_assert(!std::is_convertible<const Words &, plclink::Values<std::uint16_t>>::value, "");
static_assert(!std::is_convertible<std::vector<int> &, plclink::Values<const std::uint16_t>>::value, "");
static_assert(!std::is_convertible<Words &, plclink::Bytes>::value, "");

#define REQUIRE(...) require(static_cast<bool>(__VA_ARGS__), __LINE__, #__VA_ARGS__)
#define FAILURE_OF(...) failure_of([&] { __VA_ARGS__; }, __LINE__)

namespace {

constexpr std::uint32_t port = 2;
constexpr Milliseconds patience{60000};
constexpr plclink::Address r0{PLCLINK_AREA_R, 0};
std::string prefix;

void require(bool is_so, int line, const char *condition) {
    if (is_so) return;
    std::fprintf(stderr, "line %d: %s\n", line, condition);
    std::exit(1);
}

template <class Action>
plclink::Error failure_of(Action action, int line) {
    try {
        action();
    } catch (const plclink::Error &error) {
        return error;
    }
    require(false, line, "nothing was thrown");
    std::abort();
}

bool says(const std::exception &error, const std::string &part) {
    return std::string(error.what()).find(part) != std::string::npos;
}

Station start(const std::string &label, const std::string &rest = "") {
    return Station::start_from_text("name = '" + prefix + label + "'\n" + rest);
}

// The other end of a station's line.
class Peer {
public:
    Peer() : line_(posix_openpt(O_RDWR | O_NOCTTY)) { REQUIRE(line_ >= 0 && !grantpt(line_) && !unlockpt(line_)); }
    ~Peer() { close(line_); }

    std::string port_section() const {
        return std::string("[[port]]\necho = false\nformat = '8N1'\ndevice = '") + ptsname(line_) + "'\n";
    }
    void say(const std::string &text) { REQUIRE(write(line_, text.data(), text.size()) > 0); }
    void expect(const std::string &text) {
        for (const char expected : text) {
            pollfd input{line_, POLLIN, 0};
            char heard = 0;
            REQUIRE(poll(&input, 1, static_cast<int>(patience.count())) == 1 && read(line_, &heard, 1) == 1);
            REQUIRE(heard == expected);
        }
    }

private:
    int line_;
};

void a_station_closes_once_wherever_it_is_moved() {
    Station first = start("-moves");
    const Station guest = Station::attach(prefix + "-moves");
    {
        Station second = std::move(first);
        REQUIRE(second && !first && first.get() == nullptr);
        REQUIRE(FAILURE_OF(first.read_word(r0)).code() == PLCLINK_ERROR_ARGUMENT);
        REQUIRE(guest.status().running);
    }
    REQUIRE(!guest.status().running);
    first = start("-moves");
    REQUIRE(guest.status().starts == 2);
    first = Station();
    REQUIRE(!guest.status().running);
}

void errors_carry_the_code_and_the_cause() {
    const auto absent = FAILURE_OF(Station::attach(prefix + "-absent"));
    const auto misspelt = FAILURE_OF(start("-errors", "staton = 1"));
    REQUIRE(absent.code() == PLCLINK_ERROR_NOT_FOUND && says(absent, prefix + "-absent"));
    REQUIRE(misspelt.code() == PLCLINK_ERROR_CONFIG && says(misspelt, "staton"));
    REQUIRE(FAILURE_OF(Station::start("absent.toml")).code() == PLCLINK_ERROR_CONFIG);
    Station station = start("-errors");
    REQUIRE(FAILURE_OF(station.read_word({PLCLINK_AREA_R, 60000})).code() == PLCLINK_ERROR_RANGE);
    REQUIRE(FAILURE_OF(station.wait_for_cycle(port, patience)).code() == PLCLINK_ERROR_NOT_FOUND);
}

void memory_takes_every_kind_of_container() {
    Station station = start("-memory");
    station.write_words(r0, {1, 2});
    station.write_words(station.address("R2"), Words{3, 4});
    const std::uint16_t source[] = {5, 6};
    station.write_words({PLCLINK_AREA_R, 4}, source);
    station.write_words({PLCLINK_AREA_R, 6}, {source, 1});
    station.write_word({PLCLINK_AREA_R, 7}, 9);
    Words words(9, 0xFFFF);
    plclink::check(plclink_read_words(station.get(), PLCLINK_AREA_R, 0, words.data(), words.size()));
    REQUIRE(words == Words{1, 2, 3, 4, 5, 6, 5, 9, 0});
    station.read_words({PLCLINK_AREA_R, 6}, {words.data(), 2});
    REQUIRE(words == Words{5, 9, 3, 4, 5, 6, 5, 9, 0});

    std::array<std::uint32_t, 1> pair{};
    station.read_dwords(r0, pair);
    REQUIRE(pair[0] == 0x00020001);
    station.read_dwords(r0, pair, PLCLINK_HIGH_FIRST);
    REQUIRE(pair[0] == 0x00010002);
    station.write_floats(r0, {1.5f}, PLCLINK_HIGH_FIRST);
    REQUIRE(station.read_word(r0) == 0x3FC0);
    float number[1] = {};
    station.write_dwords(r0, {0xC0200000});
    station.read_floats(r0, number);
    REQUIRE(number[0] == -2.5f);

    station.write_bits({PLCLINK_AREA_M, 0}, {1, 0, 1});
    station.write_bit(station.address(std::string("M4")), true);
    REQUIRE(station.read_word({PLCLINK_AREA_WM, 0}) == 0x15);
    REQUIRE(station.read_bit({PLCLINK_AREA_M, 2}) && !station.read_bit({PLCLINK_AREA_M, 1}));
    std::uint8_t disabled[1] = {1};
    station.read_disabled({PLCLINK_AREA_M, 0}, disabled);
    REQUIRE(disabled[0] == 0);
}

void times_are_clamped_rather_than_wrapped() {
    Station station = start("-times");
    station.heartbeat(Milliseconds(1LL << 32));
    REQUIRE(station.status().program_running);
    station.heartbeat(Milliseconds(-1));
    REQUIRE(!station.status().program_running);
    station.set_run_mode(false);
    REQUIRE(!station.status().run_mode);
}

void requests_end_move_and_cancel_themselves() {
    Peer peer;
    Station station = start("-ascii", peer.port_section() + "protocol = 'ascii'\nend_code = 13");
    REQUIRE(station.port_status(port).baud == 9600);
    REQUIRE(!station.wait_for_cycle(port, Milliseconds(1)));

    Request first = station.send(port, "WEIGHT?\r", patience);
    peer.expect("WEIGHT?\r");
    REQUIRE(!first.finish(Milliseconds(0)) && first.result() == PLCLINK_PENDING);
    Request second = std::move(first);
    REQUIRE(says(FAILURE_OF(first.finish()), "empty"));
    peer.say("12.5\r");
    REQUIRE(second.finish(patience) && second.finish() && second.text() == "12.5\r");

    REQUIRE(station.send(port, {0, 1}).finish(patience));
    peer.expect(std::string("\0\1", 2));

    // More than a port has room for, were they not cancelled.
    for (int round = 0; round < 80; round++) {
        for (int tries = 0; (second = station.receive(port, plclink::forever)).result() != PLCLINK_PENDING; tries++) {
            REQUIRE(second.result() == PLCLINK_ERROR_BUSY && tries < 6000);
            usleep(10000);
        }
    }
    second.cancel();
    REQUIRE(says(FAILURE_OF(second.finish()), "cancelled"));

    first = station.receive(4, patience);
    const std::string cause = plclink_last_error();
    FAILURE_OF(station.address("nonsense"));
    const auto late = FAILURE_OF(first.finish());
    REQUIRE(late.code() == PLCLINK_ERROR_NOT_FOUND && late.what() == cause);
}

void a_request_may_outlive_its_station() {
    Peer peer;
    Station station = start("-outlive", peer.port_section() + "protocol = 'ascii'");
    Request asked = station.receive(port, patience), forgotten = station.receive(port, patience);
    station.close();
    REQUIRE(!Station::attach(prefix + "-outlive").status().running);
    REQUIRE(says(FAILURE_OF(asked.finish()), "closed"));
}

void a_master_transfers_and_reports_refusals() {
    Peer peer;
    Station station = start("-master", peer.port_section() +
                                           "protocol = 'modbus-ascii'\nrole = 'master'\ntimeout_ms = 60000\n"
                                           "table = [{ station = 1, op = 'read', local = 'D5', remote = 'holding:0',"
                                           " length = 1, period_ms = 600000 }]");
    peer.expect(":010300000001FB\r\n");
    REQUIRE(station.entry_status(port, 0).result == PLCLINK_PENDING);
    peer.say(":0103020007F3\r\n");

    Request read = station.transfer(port, 17, PLCLINK_OP_READ, {PLCLINK_AREA_R, 8}, {PLCLINK_AREA_HOLDING, 107}, 1);
    peer.expect(":1103006B000180\r\n");
    peer.say(":110302022BBD\r\n");
    REQUIRE(read.finish(patience) && station.read_word({PLCLINK_AREA_R, 8}) == 555);
    const auto block = station.block_status(station.address("D5"));
    REQUIRE(block.station == 1 && block.successes == 1);

    Request refused = station.command(port, 17, std::vector<std::uint8_t>{3, 0, 107, 0, 1});
    peer.expect(":1103006B000180\r\n");
    peer.say(":1183026A\r\n");
    const auto error = FAILURE_OF(refused.finish(patience));
    REQUIRE(error.code() == PLCLINK_ERROR_REFUSED && error.refusal() == 2 && refused.refusal() == 2);
}

} // namespace

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    prefix = arguments[1];
    a_station_closes_once_wherever_it_is_moved();
    errors_carry_the_code_and_the_cause();
    memory_takes_every_kind_of_container();
    times_are_clamped_rather_than_wrapped();
    requests_end_move_and_cancel_themselves();
    a_request_may_outlive_its_station();
    a_master_transfers_and_reports_refusals();
}
