//! The `uart` example on a Cortex-M4, with real interrupts, and with a receive side too.
//!
//! It prints ten lines, and then echoes its input in capitals until Ctrl-D. Each direction is a
//! queue whose kick restarts a handler. `./check` builds it, and runs it under QEMU.

#![no_std]
#![no_main]

extern crate alloc;

mod board;

use alloc::format;
use core::cell::OnceCell;
use core::future::poll_fn;

use cortex_m::peripheral::NVIC;
use cortex_m_semihosting::debug;
use critical_section::Mutex;
use panic_semihosting as _;
use putnext_qio::{Error, Mode, Queue, Writer};

use crate::board::{Interrupt, uart};

const LIMIT: usize = 32;
const READ_SIZE: usize = 16;
const END_OF_INPUT: u8 = 4;

static PORT: Mutex<OnceCell<Port>> = Mutex::new(OnceCell::new());

#[derive(Clone)]
struct Port {
    input: Queue,
    output: Queue,
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: this comes first.
    unsafe { board::make_heap() };
    // A buffer for each byte of the limit, and for each that an interrupted read has yet to return.
    let queue = |handler: Interrupt| {
        Queue::builder(LIMIT)
            .preallocate(LIMIT + READ_SIZE, 64)
            .kick(move |_| NVIC::pend(handler))
    };
    let port = Port {
        input: queue(Interrupt::Received).mode(Mode::Coalesce).build(),
        output: queue(Interrupt::Sent).build(),
    };
    critical_section::with(|section| _ = PORT.borrow(section).set(port.clone()));
    uart::start();

    board::block_on(talk(&port)).expect("a queue failed");
    debug::exit(debug::EXIT_SUCCESS);
    unreachable!("no debugger is attached");
}

async fn talk(port: &Port) -> Result<(), Error> {
    let mut writer = port.output.writer();
    for line in 1..=10 {
        send(&mut writer, format!("line {line} of 10\n").as_bytes()).await?;
    }
    let mut buffer = [0; READ_SIZE];
    while let Some(n) = port.input.read_async(&mut buffer).await? {
        buffer.make_ascii_uppercase();
        send(&mut writer, &buffer[..n]).await?;
    }
    poll_fn(|cx| writer.poll_drained(cx)).await?;
    while !uart::can_send() {}
    Ok(())
}

/// `write_async` would take its block from the heap, and the handler would then have to free it.
async fn send(writer: &mut Writer, bytes: &[u8]) -> Result<usize, Error> {
    poll_fn(|cx| writer.poll_ready(cx)).await?;
    writer.queue().force_write(bytes)
}

fn handle(interrupt: Interrupt) {
    let port = critical_section::with(|section| PORT.borrow(section).get().cloned());
    let Port { input, output } = port.expect("interrupts are enabled last");
    match interrupt {
        // While the queue is full the byte stays in the UART, until a read's kick brings us back.
        Interrupt::Received if input.is_full() => {}
        Interrupt::Received => match uart::receive() {
            Some(END_OF_INPUT) => input.hang_up(),
            Some(byte) => _ = input.try_write(&[byte]).expect("the queue has room"),
            None => {}
        },
        // With nothing to send the UART falls silent, until a write's kick brings us back.
        Interrupt::Sent => {
            let mut byte = [0];
            if uart::can_send() && output.try_read(&mut byte) == Ok(1) {
                uart::send(byte[0]);
            }
        }
    }
}
