//! A serial port's transmit side. The program writes, and the queue's kick starts the transmitter.
//!
//! The "interrupt handler" is a thread here, and uses only calls that a real one could. `firmware/` has
//! the same on a microcontroller.

use std::io::{self, Write};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use putnext_qio::Queue;

const FIFO_SIZE: usize = 16;
const TIME_TO_SEND_FIFO: Duration = Duration::from_micros(1400); // 115,200 baud

fn main() -> io::Result<()> {
    // Stands for the bit that enables the "transmitter empty" interrupt.
    let (enable_interrupt, interrupts) = mpsc::sync_channel(1);
    let output = Queue::builder(64)
        .kick(move |_| _ = enable_interrupt.try_send(()))
        .build();

    let queue = output.clone();
    let uart = thread::spawn(move || -> io::Result<()> {
        for () in interrupts {
            // Refill the FIFO until the queue is empty, then sleep until the next kick.
            let mut fifo = [0; FIFO_SIZE];
            while let Ok(n) = queue.try_read(&mut fifo) {
                if n == 0 {
                    return Ok(());
                }
                io::stdout().write_all(&fifo[..n])?;
                thread::sleep(TIME_TO_SEND_FIFO);
            }
        }
        Ok(())
    });

    for line in 1..=10 {
        // Waits whenever it gets more than 64 bytes ahead of the wire.
        output.write(
            format!(
                "line {line} of 10, with {} bytes ahead of it\n",
                output.len()
            )
            .as_bytes(),
        )?;
    }
    output.write(b"")?; // an empty block marks the end
    uart.join().expect("the UART panicked")
}
