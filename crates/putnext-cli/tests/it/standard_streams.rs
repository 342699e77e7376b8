//! Standard input and output, which the command shares with other processes.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};

use rustix::fs::{OFlags, fcntl_getfl};

/// A pipe, then a socket, each as its reading end and its writing end.
const CHANNELS: [fn() -> [File; 2]; 2] = [
    || {
        let (reader, writer) = std::io::pipe().unwrap();
        [OwnedFd::from(reader), writer.into()].map(File::from)
    },
    || <[_; 2]>::from(UnixStream::pair().unwrap()).map(|end| OwnedFd::from(end).into()),
];

fn start(right: &str, input: &File, output: &File) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_putnext"));
    command.args(["--idle", "60s", "-", right]);
    command.stdin(input.try_clone().unwrap());
    command.stdout(output.try_clone().unwrap()).spawn().unwrap()
}

#[test]
fn they_are_never_made_non_blocking() {
    for channel in CHANNELS {
        let ([input, mut feed], [mut result, output]) = (channel(), channel());
        let mut child = start("echo", &input, &output);
        feed.write_all(b"?").unwrap();
        result.read_exact(&mut [0]).unwrap();
        for shared in [input, output] {
            assert!(!fcntl_getfl(shared).unwrap().contains(OFlags::NONBLOCK));
        }
        drop(feed);
        assert!(child.wait().unwrap().success());
    }
}

// G8
#[test]
fn the_next_command_sees_output_end_while_input_goes_on() {
    for channel in CHANNELS {
        let ([input, mut feed], [mut result, output]) = (channel(), channel());
        let script = "exec:sh -c 'echo early; exec >&-; read word; test $word = late'";
        let mut child = start(script, &input, &output);
        drop(output);
        let mut text = String::new();
        result.read_to_string(&mut text).unwrap();
        assert_eq!(text, "early\n");
        feed.write_all(b"late\n").unwrap();
        drop(feed);
        assert!(child.wait().unwrap().success());
    }
}
