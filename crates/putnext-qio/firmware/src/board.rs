//! Arm's MPS2 board with the AN386 image: its first UART, a heap, and a way to run one task.

use alloc::sync::Arc;
use alloc::task::Wake;
use core::alloc::{GlobalAlloc, Layout};
use core::mem::MaybeUninit;
use core::pin::pin;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::task::{Context, Poll, Waker};

use cortex_m::interrupt::InterruptNumber;
use cortex_m::peripheral::{SCB, scb::VectActive};
use embedded_alloc::LlffHeap;

const HEAP_SIZE: usize = 32 * 1024;

#[derive(Clone, Copy)]
pub enum Interrupt {
    Received = 0,
    Sent = 1,
}

// SAFETY: these are the board's numbers for its first UART.
unsafe impl InterruptNumber for Interrupt {
    fn number(self) -> u16 {
        self as u16
    }
}

#[cortex_m_rt::exception]
unsafe fn DefaultHandler(number: i16) {
    let interrupt = match number {
        0 => Interrupt::Received,
        1 => Interrupt::Sent,
        _ => panic!("unexpected interrupt {number}"),
    };
    uart::acknowledge(interrupt);
    crate::handle(interrupt);
}

pub mod uart {
    use cortex_m::peripheral::NVIC;

    use super::Interrupt;

    #[derive(Clone, Copy)]
    enum Register {
        Data,
        State,
        Control,
        Interrupts,
        Divisor,
    }

    const REGISTERS: *mut u32 = 0x4000_4000 as _;
    /// The bits of each direction, in the state and in the interrupts.
    const SENDING: u32 = 1;
    const RECEIVING: u32 = 2;
    /// Both directions, and the interrupts of both.
    const ENABLE_ALL: u32 = 0b1111;

    pub fn start() {
        write(Register::Divisor, 25_000_000 / 115_200);
        write(Register::Control, ENABLE_ALL);
        // SAFETY: our critical sections mask all interrupts, and do not rely on these masks.
        unsafe {
            NVIC::unmask(Interrupt::Received);
            NVIC::unmask(Interrupt::Sent);
        }
    }

    pub fn can_send() -> bool {
        read(Register::State) & SENDING == 0
    }

    pub fn send(byte: u8) {
        write(Register::Data, byte.into());
    }

    pub fn receive() -> Option<u8> {
        (read(Register::State) & RECEIVING != 0).then(|| read(Register::Data) as u8)
    }

    pub(super) fn acknowledge(interrupt: Interrupt) {
        let bit = match interrupt {
            Interrupt::Received => RECEIVING,
            Interrupt::Sent => SENDING,
        };
        write(Register::Interrupts, bit);
    }

    fn read(register: Register) -> u32 {
        // SAFETY: the board has these registers, in this order.
        unsafe { REGISTERS.add(register as usize).read_volatile() }
    }

    fn write(register: Register, value: u32) {
        // SAFETY: as above.
        unsafe { REGISTERS.add(register as usize).write_volatile(value) }
    }
}

/// Polls `task`, and sleeps until a handler wakes it.
pub fn block_on<T>(task: impl Future<Output = T>) -> T {
    let woken = Arc::new(Woken(AtomicBool::new(false)));
    let (waker, mut task) = (Waker::from(woken.clone()), pin!(task));
    loop {
        if let Poll::Ready(value) = task.as_mut().poll(&mut Context::from_waker(&waker)) {
            return value;
        }
        while !woken.0.swap(false, Relaxed) {
            // An interrupt that comes after the test stays pending, and so ends the sleep.
            critical_section::with(|_| {
                if !woken.0.load(Relaxed) {
                    cortex_m::asm::wfi();
                }
            });
        }
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// # Safety
///
/// Call it once, before anything allocates.
pub unsafe fn make_heap() {
    static mut MEMORY: MaybeUninit<[u8; HEAP_SIZE]> = MaybeUninit::uninit();
    // SAFETY: nothing else names the memory, and the caller vouches for the rest.
    unsafe { HEAP.0.init(&raw mut MEMORY as usize, HEAP_SIZE) }
}

#[global_allocator]
static HEAP: Heap = Heap(LlffHeap::empty());

/// Panics if a handler or a critical section uses it, which qio promises that they will not.
struct Heap(LlffHeap);

impl Heap {
    fn checked(&self) -> &LlffHeap {
        assert!(SCB::vect_active() == VectActive::ThreadMode);
        assert!(cortex_m::register::primask::read().is_active());
        &self.0
    }
}

// SAFETY: the inner heap does the work.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: our caller's promises are the ones it needs.
        unsafe { self.checked().alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { self.checked().dealloc(pointer, layout) }
    }
}
