// Runs decoded PTX (see executor.py), a warp's 32 lanes at a time. Needs x86 with F16C.
//
// It is stricter than a GPU. Every access must be aligned and inside the allocation that its pointer
// came from. Registers, shared and local memory begin as garbage, and so does a read of another
// thread's write with no barrier between the two (a shuffle is not a barrier). Between warps, a
// fence, a volatile flag and another fence serve as one. The seed picks the
// order of blocks, of warps, and of the parts of a warp that has diverged. Under seed 0 all warps
// advance evenly instead, so that work taken from a queue is shared as on a GPU.
#include <immintrin.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <map>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <vector>

using std::string, std::to_string, std::vector;
using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
#define LANES for (int l = 0; l < 32; ++l)
#define ACTIVE(mask) for (u32 rest = mask, l; rest && (l = __builtin_ctz(rest), 1); rest &= rest - 1)

// A generic address is a window's number << 40, plus an offset. Allocations follow these four.
enum Window { GENERIC, SHARED, LOCAL, PARAM, GLOBAL };
enum Flow { PLAIN, BRANCH, EXIT, SLEEP, WARP_SYNC, BLOCK_SYNC };
constexpr u64 SHARED_BASE = 1040, ATOMIC = 0xffffff, MOST_STEPS = 1ull << 33, MOST_SLEEPS = 1 << 20;

// `x` are planes of 32 words, results first. A 64-bit register is two planes, low then high.
struct Ins {
  s64 op, guard, flip, space, size, count, sign, wide, offset, x[9];
};
struct Launch {
  const Ins* code;
  const s64* initial;
  u64 *executed, *racy, *allocations;
  u8* params;
  u64 planes, allocation_count, params_size, blocks, threads, shared, local_base, local_size, seed;
};
struct alignas(32) Plane {
  u32 v[32];
};
// A byte's stamp is the time of its last write << 24, plus the writer. It is 0 until then.
struct Memory {
  u8* data;
  u64 base, size, last_write = 0;
  std::unique_ptr<u64[], decltype(&free)> stamps{nullptr, free};
};
struct Part {
  u32 pc, mask;
  bool waits;
};
// For each warp of the launch, a time before which all its writes can be seen.
using Clock = vector<u64>;
struct Block;
struct Warp {
  Block* block;
  u64 first_thread, synced = 0, issued = 0;
  u32 lanes;
  int at_barrier = -1;
  vector<Plane> r;
  vector<u8> local;
  vector<Part> parts;
  Clock known, offered, released;  // what it sees; what its next fence will add; what its flags pass on
  Plane on;
};
struct Block {
  vector<Warp> warps;
  vector<u8> bytes;
  Memory shared;
  u64 synced = 0;
};

static const Launch* job;
static vector<Memory> allocations;
static std::mt19937_64 dice;
static std::map<u8*, Clock> flags;
static u64 now, steps, longest, sleeps;
static const Ins* current;

template <class T>
static T get(const Plane* p, int l) {
  if constexpr (sizeof(T) == 8) return T(p[0].v[l] | u64(p[1].v[l]) << 32);
  else return T(p[0].v[l]);
}
static void put(Warp& w, s64 plane, const Plane& value) {
  u32* __restrict to = w.r[plane].v;
  LANES to[l] = (value.v[l] & w.on.v[l]) | (to[l] & ~w.on.v[l]);
}
static void scramble(void* bytes, u64 size) {
  u64 state = dice();
  for (u64 k = 0; k < size; k += 8) {
    const u64 word = (state += 0x9e3779b97f4a7c15) ^ state >> 29;
    k + 8 <= size ? memcpy((u8*)bytes + k, &word, 8) : memcpy((u8*)bytes + k, &word, size - k);
  }
}

// Memory

static u64 warp_of(u64 thread) { return thread / 1024 * ((job->threads + 31) / 32) + thread % 1024 / 32; }

static void merge(Clock& into, const Clock& other) {
  into.resize(std::max(into.size(), other.size()));
  for (size_t k = 0; k < other.size(); ++k) into[k] = std::max(into[k], other[k]);
}

static bool ordered(const Warp& w, int l, u64 stamp) {
  const u64 time = stamp >> 24, writer = stamp & ATOMIC;
  if (!stamp || writer == w.first_thread + l) return true;
  if (writer / 32 == w.first_thread / 32 && time < w.synced) return true;
  if (warp_of(writer) < w.known.size() && time < w.known[warp_of(writer)]) return true;
  return writer / 1024 == w.first_thread / 1024 && time < w.block->synced;
}

struct Place {
  u8* data;
  u64* stamps;
};
static inline Place locate(Warp& w, const Ins& i, int l, bool writes) {
  u64 address = get<u64>(&w.r[i.x[0]], l) + i.offset, window = i.space;
  const u64 size = i.size * i.count;
  if (window == GENERIC || window == GLOBAL) window = address >> 40, address &= (1ull << 40) - 1;
  else address = u32(address);
  auto refuse = [&](string why) {
    throw why + ": " + to_string(size) + " bytes at " + to_string(address) + " of window " +
        to_string(window) + ", thread " + to_string((w.first_thread + l) % 1024);
  };
  if (!window || window >= GLOBAL + allocations.size() || (i.space == GLOBAL && window < GLOBAL))
    refuse("wild pointer");
  if (address & (size - 1)) refuse("misaligned");
  auto inside = [&](u64 base, u64 room) {
    if (address < base || address + size > base + room) refuse("out of bounds of " + to_string(room));
    return address - base;
  };
  if (window == PARAM) return {job->params + inside(0, job->params_size)};
  if (window == LOCAL) return {&w.local[l * job->local_size + inside(job->local_base, job->local_size)]};
  Memory& m = window == SHARED ? w.block->shared : allocations[window - GLOBAL];
  const u64 at = inside(m.base, m.size);
  if (writes && !m.stamps) m.stamps.reset((u64*)calloc(m.size, 8));
  if (writes) m.last_write = now;
  const bool settled = !m.stamps || (window == SHARED && m.last_write < w.block->synced);
  return {m.data + at, settled ? nullptr : &m.stamps[at]};
}

template <class T>
static void load(Warp& w, const Ins& i, u32 mask) {
  ACTIVE(mask) {
    const Place place = locate(w, i, l, false);
    for (int k = 0; k < i.count; ++k) {
      T value = reinterpret_cast<T*>(place.data)[k];
      for (u64 b = 0; place.stamps && b < sizeof(T); ++b)
        if (!ordered(w, l, place.stamps[k * sizeof(T) + b])) value = T(dice()), ++job->racy[&i - job->code];
      const u64 extended = i.sign ? u64(std::make_signed_t<T>(value)) : value;
      w.r[i.x[1 + k]].v[l] = u32(extended);
      if (i.wide) w.r[i.x[1 + k] + 1].v[l] = extended >> 32;
    }
  }
}

static void claim(Warp& w, int l, Place place, int size, bool atomic) {
  for (int b = 0; place.stamps && b < size; ++b) {
    if (!ordered(w, l, place.stamps[b]) && !(atomic && (place.stamps[b] & ATOMIC) == ATOMIC))
      throw string("two threads write one byte with no barrier between them");
    place.stamps[b] = now << 24 | (atomic ? ATOMIC : w.first_thread + l);
  }
}

template <class T>
static void store(Warp& w, const Ins& i, u32 mask) {
  ACTIVE(mask) {
    const Place place = locate(w, i, l, true);
    claim(w, l, place, sizeof(T) * i.count, false);
    for (int k = 0; k < i.count; ++k) reinterpret_cast<T*>(place.data)[k] = get<T>(&w.r[i.x[1 + k]], l);
  }
}

template <class T>
static void atomic_add(Warp& w, const Ins& i, u32 mask) {
  const int turn = dice() % 32;
  LANES if (const int lane = l ^ turn; mask >> lane & 1) {
    const Place place = locate(w, i, lane, true);
    claim(w, lane, place, sizeof(T), true);
    const T old = *reinterpret_cast<T*>(place.data);
    *reinterpret_cast<T*>(place.data) = old + get<T>(&w.r[i.x[2]], lane);
    memcpy(&w.r[i.x[1]].v[lane], &old, 4);
    if (sizeof(T) == 8) w.r[i.x[1] + 1].v[lane] = u64(old) >> 32;
  }
}

static void load_flag(Warp& w, const Ins& i, u32 mask) {
  u8* flag = nullptr;
  ACTIVE(mask) memcpy(&w.r[i.x[1]].v[l], flag = locate(w, i, l, false).data, 4);
  if (mask == w.lanes) merge(w.offered, flags[flag]);
}

static void store_flag(Warp& w, const Ins& i, u32 mask) {
  ACTIVE(mask) {
    u8* const flag = locate(w, i, l, false).data;
    memcpy(flag, &w.r[i.x[1]].v[l], 4), flags[flag] = w.released, sleeps = 0;
  }
}

// Only a whole warp gains by a fence. Any thread passes on what the warp wrote before its last barrier.
static void fence(Warp& w, const Ins&, u32 mask) {
  if (mask == w.lanes) merge(w.known, w.offered);
  Clock own(warp_of(w.first_thread) + 1);
  own.back() = w.synced, merge(w.released = w.known, own);
}

// Arithmetic

struct Op {
  string name;
  Flow flow;
  void (*run)(Warp&, const Ins&, u32);
};
static vector<Op> ops;

template <class D, class A, class B, class C, class F>
static inline void each_lane(Warp& w, const Ins& i, F f) {
  const Plane *a = &w.r[i.x[1]], *b = &w.r[i.x[2]], *c = &w.r[i.x[3]], *e = &w.r[i.x[4]];
  Plane low, high;
  LANES {
    const D d = f(get<A>(a, l), get<B>(b, l), get<C>(c, l), e->v[l]);
    low.v[l] = u32(d), high.v[l] = u64(d) >> 32;
  }
  put(w, i.x[0], low);
  if (sizeof(D) == 8) put(w, i.x[0] + 1, high);
}
#define RAW(name, flow, ...) ops.push_back({name, flow, [](Warp& w, const Ins& i, u32 mask) { __VA_ARGS__; }})
#define OP(name, D, A, B, C, ...) \
  RAW(name, PLAIN, each_lane<D, A, B, C>(w, i, [](A a, B b, C c, u32 e) { return D(__VA_ARGS__); }))

template <class T>
static string type_name() {
  return (T(-1) < 0 ? ".s" : ".u") + to_string(8 * sizeof(T));
}

template <class T>
static T field(T a, u32 start, u32 length) {  // bfe
  constexpr u32 top = 8 * sizeof(T) - 1;
  const u64 sign = T(-1) < 0 && length && (a >> std::min(start + length - 1, top) & 1);
  u64 d = 0;
  for (u32 k = 0; k <= top; ++k) d |= (k < length && start + k <= top ? a >> (start + k) & 1 : sign) << k;
  return T(d);
}
template <class T>
static T inserted(T a, T b, u32 start, u32 length) {  // bfi
  for (u32 k = 0; k < length && start + k < 8 * sizeof(T); ++k)
    b = (b & ~(T(1) << (start + k))) | (a >> k & 1) << (start + k);
  return b;
}
static inline u32 picked(u32 a, u32 b, u32 selector) {  // one byte of prmt
  const u32 byte = (selector & 4 ? b : a) >> 8 * (selector & 3) & 255;
  return selector & 8 ? (byte >> 7) * 255 : byte;
}

// Compiled with -fwrapv. The decoder reads .b as .u.
template <class T, class Wide>
static void integers() {
  constexpr u32 bits = 8 * sizeof(T);
  const string t = type_name<T>();
#define SAME(name, ...) OP(name + t, T, T, T, T, __VA_ARGS__)
#define TEST(name, test) OP("setp." name + t, u32, T, T, T, a test b)
  SAME("mov", a);
  SAME("add", a + b);
  SAME("sub", a - b);
  SAME("mul.lo", a * b);
  SAME("mad.lo", a * b + c);
  SAME("min", a < b ? a : b);
  SAME("max", a > b ? a : b);
  SAME("mul.hi", Wide(a) * b >> bits);
  SAME("div", b ? Wide(a) / b : -1);
  SAME("rem", b ? Wide(a) % b : -1);  // by 0: any value, and no trap
  TEST("eq", ==);
  TEST("ne", !=);
  TEST("lt", <);
  TEST("le", <=);
  TEST("gt", >);
  TEST("ge", >=);
  OP("selp" + t, T, T, T, u32, c ? a : b);
  OP("shr" + t, T, T, u32, u32, b < bits ? a >> b : a < 0 ? -1 : 0);
  OP("bfe" + t, T, T, u8, u8, field(a, b, c));
  if constexpr (bits < 64) {
    OP("mul.wide" + t, Wide, T, T, T, Wide(a) * b);
    OP("mad.wide" + t, Wide, T, T, Wide, Wide(a) * b + c);
  }
  if constexpr (T(-1) < 0) {
    SAME("neg", -a);
    SAME("abs", a < 0 ? -a : a);
  } else {
    SAME("and", a & b);
    SAME("or", a | b);
    SAME("xor", a ^ b);
    SAME("not", ~a);
    OP("shl" + t, T, T, u32, u32, b < bits ? a << b : 0);
    OP("bfi" + t, T, T, T, u8, inserted(a, b, c, e & 255));
    OP("popc" + t, u32, T, T, T, __builtin_popcountll(a));
    OP("clz" + t, u32, T, T, T, a ? __builtin_clzll(a) - (64 - bits) : bits);
  }
}
template <class D, class A>
static void conversion() {
  OP("cvt" + type_name<D>() + type_name<A>(), D, A, A, A, a);
}
template <class D, class... A>
static void conversions_to() {
  (conversion<D, A>(), ...);
}
template <class... T>
static void conversions() {
  (conversions_to<T, T...>(), ...);
}

// A sum of two halves, rounded to a float and then to a half, is the sum rounded once.
template <class F>
static inline void each_half(Warp& w, const Ins& i, F f) {
  Plane d;
  for (int k = 0; k < 8; ++k) {
    auto in = [&](int n) { return _mm256_cvtph_ps(reinterpret_cast<__m128i*>(w.r[i.x[n]].v)[k]); };
    reinterpret_cast<__m128i*>(d.v)[k] = f(in(1), in(2), in(3));
  }
  put(w, i.x[0], d);
}
static inline __m128i rounded(__m256 x) { return _mm256_cvtps_ph(x, _MM_FROUND_TO_NEAREST_INT); }
static inline __m128i as_masks(__v8si x) {
  return _mm_packs_epi32(_mm256_castsi256_si128(__m256i(x)), _mm256_extractf128_si256(__m256i(x), 1));
}
static inline __m256 larger(__m256 a, __m256 b) {  // a NaN loses, and +0 is above -0
  return a == b ? _mm256_and_ps(a, b) : (a > b) | (b != b) ? a : b;
}
static int whole(float x) { return x != x ? 0 : std::isinf(x) ? (x > 0 ? INT32_MAX : INT32_MIN) : lrintf(x); }
#define HALVES(name, ...) RAW(name, PLAIN, each_half(w, i, [](__m256 a, __m256 b, __m256 c) { __VA_ARGS__; }))
#define SHORTS(name, ...)      \
  OP(name, u32, u32, u32, u32, \
     [&](auto f) { return u16(f(a, b)) | u32(f(a >> 16, b >> 16)) << 16; }(__VA_ARGS__))

// The operands are d, p, a, b, c. x[8] is the member mask of everything that synchronises a warp.
template <char Mode>
static void shuffle(Warp& w, const Ins& i, u32 mask) {
  Plane d, p;
  LANES {
    const int b = w.r[i.x[3]].v[l] & 31, c = w.r[i.x[4]].v[l], segment = c >> 8 & 31;
    const int bound = (l & segment) | (c & 31 & ~segment);
    const int j = Mode == 'u'   ? l - b
                  : Mode == 'd' ? l + b
                  : Mode == 'b' ? l ^ b
                                : (l & segment) | (b & ~segment);
    p.v[l] = Mode == 'u' ? j >= bound : j <= bound;
    const int source = p.v[l] ? j : l;
    d.v[l] = mask >> source & 1 ? w.r[i.x[2]].v[source] : 0xbadc0de5;
  }
  put(w, i.x[0], d), put(w, i.x[1], p);
}
static u32 truths(const Plane& p) {
  u32 bits = 0;
  LANES bits |= p.v[l] << 31 >> 31 << l;
  return bits;
}

static void define_ops() {
  integers<u16, u32>(), integers<s16, s32>(), integers<u32, u64>(), integers<s32, s64>();
  integers<u64, unsigned __int128>(), integers<s64, __int128>();
  conversions<u8, s8, u16, s16, u32, s32, u64, s64>();
#define WORD(name, ...) OP(name, u32, u32, u32, u32, __VA_ARGS__)
  WORD("mov.pred", a & 1);
  WORD("not.pred", ~a & 1);
  WORD("and.pred", a & b & 1);
  WORD("or.pred", (a | b) & 1);
  WORD("xor.pred", (a ^ b) & 1);
  WORD("prmt.u32", picked(a, b, c) | picked(a, b, c >> 4) << 8 | picked(a, b, c >> 8) << 16 |
                       picked(a, b, c >> 12) << 24);
  WORD("brev.u32", [&] {
    u32 d = 0;
    LANES d |= (a >> l & 1) << (31 - l);
    return d;
  }());
  WORD("max.relu.s32", std::max({s32(a), s32(b), 0}));
  WORD("bfind.shiftamt.u32", a ? __builtin_clz(a) : ~0u);
  WORD("shf.l.wrap.u32", (u64(b) << 32 | a) << (c & 31) >> 32);
  WORD("shf.r.wrap.u32", (u64(b) << 32 | a) >> (c & 31));
  SHORTS("add.s16x2", [](s16 x, s16 y) { return x + y; });
  SHORTS("add.u16x2", [](u16 x, u16 y) { return x + y; });
  SHORTS("max.s16x2", [](s16 x, s16 y) { return x > y ? x : y; });
  WORD("cvt.rn.f16.s32", _cvtss_sh(float(s32(a)), _MM_FROUND_TO_NEAREST_INT));
  WORD("cvt.rni.s32.f16", whole(_cvtsh_ss(a)));
  HALVES("add.rn.f16x2", return rounded(a + b));
  HALVES("max.f16x2", return rounded(larger(a, b)));
  HALVES("set.eq.u32.f16x2", return as_masks(a == b));
  HALVES("fma.rn.relu.f16x2",
         return rounded(a * b + c <= 0 ? __m256{} : a * b + c));  // rounded once if b is 1
  ops.insert(ops.end(), {{"ld.1", PLAIN, load<u8>},
                         {"ld.2", PLAIN, load<u16>},
                         {"ld.4", PLAIN, load<u32>},
                         {"ld.8", PLAIN, load<u64>},
                         {"st.1", PLAIN, store<u8>},
                         {"st.2", PLAIN, store<u16>},
                         {"st.4", PLAIN, store<u32>},
                         {"st.8", PLAIN, store<u64>},
                         {"atom.4", PLAIN, atomic_add<u32>},
                         {"atom.8", PLAIN, atomic_add<u64>},
                         {"shfl.sync.up.u32", WARP_SYNC, shuffle<'u'>},
                         {"shfl.sync.down.u32", WARP_SYNC, shuffle<'d'>},
                         {"shfl.sync.bfly.u32", WARP_SYNC, shuffle<'b'>},
                         {"shfl.sync.idx.u32", WARP_SYNC, shuffle<'i'>},
                         {"ld.volatile.4", PLAIN, load_flag},
                         {"st.volatile.4", PLAIN, store_flag},
                         {"fence", PLAIN, fence},
                         {"nanosleep.u32", SLEEP},
                         {"bra", BRANCH},
                         {"ret", EXIT},
                         {"bar.sync", BLOCK_SYNC}});
  RAW("vote.sync.ballot.u32", WARP_SYNC, Plane d; LANES d.v[l] = truths(w.r[i.x[1]]) & mask;
      put(w, i.x[0], d));
  RAW("bar.warp.sync", WARP_SYNC, if (mask == w.lanes) w.synced = ++now);
}

// Scheduling

// Mostly the part that is furthest behind goes first, until it meets another. Sometimes any part
// runs ahead, as far as the next thing that synchronises.
static void advance(Warp& w, s64 budget) {
  const bool wild = job->seed && dice() % 16 == 0;
  auto& parts = w.parts;
  for (u32 shown = 0; budget > 0 && !parts.empty() && w.at_barrier < 0;) {
    std::sort(parts.begin(), parts.end(), [](Part a, Part b) { return a.pc < b.pc; });
    for (size_t k = parts.size(); --k;)
      if (parts[k].pc == parts[k - 1].pc)
        parts[k - 1] = {parts[k].pc, parts[k].mask | parts[k - 1].mask}, parts.erase(parts.begin() + k);
    size_t k = wild ? dice() % parts.size() : 0;
    for (size_t tried = 0; parts[k].waits; k = (k + 1) % parts.size())
      if (++tried == parts.size()) throw string("not all named lanes reach one shuffle or barrier");
    const u32 lanes = parts[k].mask, stop = !wild && k + 1 < parts.size() ? parts[k + 1].pc : ~0u;
    for (u32& pc = parts[k].pc; pc != stop; ++pc) {
      const Ins& i = *(current = job->code + pc);
      const Op& op = ops[i.op];
      const u32 mask = i.guard < 0 ? lanes : lanes & (truths(w.r[i.guard]) ^ i.flip);
      if (op.flow >= WARP_SYNC && mask) {
        const u32 named = op.flow == WARP_SYNC ? w.r[i.x[8]].v[__builtin_ctz(mask)] : w.lanes;
        if (mask & ~named || mask != lanes)
          throw string("a lane synchronises without being named, or under a guard");
        if ((parts[k].waits = mask != named)) break;
      }
      job->executed[pc] += __builtin_popcount(lanes), --budget, longest = std::max(longest, ++w.issued);
      if (++steps > MOST_STEPS) throw string("the kernel does not end");
      if (!mask) continue;
      if (op.run) {
        if (mask != shown) LANES w.on.v[l] = -(mask >> l & 1);
        op.run(w, i, shown = mask);
        continue;
      }
      if (op.flow == SLEEP) {  // The rest of its turn passes, and issues nothing.
        if (++sleeps > MOST_SLEEPS) throw string("every warp waits for another");
        w.issued += std::max<s64>(budget, 0), ++pc;
        return;
      }
      const Part rest{pc + 1, lanes & ~mask};
      if (op.flow == BLOCK_SYNC) w.at_barrier = pc++;
      else if (op.flow == BRANCH) parts[k] = {u32(i.offset), mask};
      else parts.erase(parts.begin() + k);
      if (rest.mask) parts.push_back(rest);
      break;
    }
  }
}

static void start(Block& block, u64 number) {
  block.bytes.resize(job->shared), scramble(block.bytes.data(), job->shared);
  block.shared = {block.bytes.data(), SHARED_BASE, job->shared};
  block.warps.resize((job->threads + 31) / 32);
  for (u32 first = 0; Warp& w : block.warps) {
    w.known = w.offered = w.released = {};
    w.block = &block, w.issued = 0, w.first_thread = number * 1024 + first;
    w.lanes = u32((1ull << std::min<u64>(job->threads - first, 32)) - 1), w.parts = {{0, w.lanes}};
    w.local.resize(32 * job->local_size), scramble(w.local.data(), w.local.size());
    w.r.resize(job->planes), scramble(w.r.data(), job->planes * sizeof(Plane));
    for (u64 p = 0; p < job->planes; ++p)
      if (job->initial[p] >= 0) LANES w.r[p].v[l] = job->initial[p];
    LANES w.r[0].v[l] = first + l, w.r[1].v[l] = number, w.r[2].v[l] = job->threads,
          w.r[3].v[l] = job->blocks;
    first += 32;
  }
}

// Runs one warp for a while. False once the block has ended.
static bool take_turn(Block& block) {
  auto& warps = block.warps;
  if (job->seed) advance(warps[dice() % warps.size()], 1 << dice() % 17);
  else
    for (Warp& w : warps) advance(w, 2048);
  if (std::ranges::any_of(warps, [](Warp& w) { return w.at_barrier < 0 && !w.parts.empty(); })) return true;
  const int barrier = warps[0].at_barrier;
  for (Warp& w : warps) {
    if (w.at_barrier != barrier) throw string("not all warps reach one barrier");
    w.at_barrier = -1;
  }
  block.synced = ++now;
  return barrier >= 0;
}

extern "C" const char* op_name(u64 number) {
  if (ops.empty()) define_ops();
  return number < ops.size() ? ops[number].name.c_str() : nullptr;
}

// Null, or the number of the instruction that failed and why. One launch runs at a time.
extern "C" const char* run(const Launch* launch) {
  static string failure;
  job = launch, now = 1, steps = longest = sleeps = 0, dice.seed(job->seed), allocations.clear(),
  flags.clear();
  for (u64 k = 0; k < job->allocation_count; ++k)
    allocations.push_back({(u8*)job->allocations[2 * k], 0, job->allocations[2 * k + 1]});
  vector<u64> waiting(job->blocks);
  std::iota(waiting.rbegin(), waiting.rend(), 0);
  if (job->seed) std::shuffle(waiting.begin(), waiting.end(), dice);
  vector<std::unique_ptr<Block>> resident(std::min<u64>(job->seed ? 1 + dice() % 4 : 1024, job->blocks));
  for (auto& block : resident)
    block = std::make_unique<Block>(), start(*block, waiting.back()), waiting.pop_back();
  try {
    for (u64 turn = 0; !resident.empty(); ++turn) {
      const auto block = resident.begin() + (job->seed ? dice() : turn) % resident.size();
      if (take_turn(**block)) continue;
      if (waiting.empty()) resident.erase(block);
      else start(**block, waiting.back()), waiting.pop_back();
    }
  } catch (const string& why) {
    return (failure = to_string(current - job->code) + " " + why).c_str();
  }
  return nullptr;
}

// Of the last launch: the instructions that all warps issued, and those of the busiest warp.
extern "C" void issued(u64* counts) { counts[0] = steps, counts[1] = longest; }

// For runtime.py. A ctypes callback cannot raise, so these two raise through CuPy's check_status.
extern "C" {
void* (*check_status)(int, int);
s64 (*on_synchronize)(s64), (*on_malloc)(s64);
void* streamSynchronize(s64 stream) { return check_status(on_synchronize(stream), 0); }
s64 deviceMalloc(s64 size) {
  const s64 pointer = on_malloc(size);
  return pointer ? pointer : (check_status(2, 0), 0);
}
int driver_version;
int cuDriverGetVersion(int* version) { return *version = driver_version, 0; }
}
