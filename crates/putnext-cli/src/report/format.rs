//! Figures and tables for people to read.

use std::io;

use crate::report::{self, Status, escape};
use crate::system::standard;

/// `0 B`, `1023 B`, `1.0 KiB`, `640 MiB`.
pub(crate) fn size(bytes: u64) -> String {
    let (mut value, mut units) = (bytes as f64, ["KiB", "MiB", "GiB", "TiB", "PiB"].iter());
    let mut text = format!("{bytes} B");
    while value >= 1023.5
        && let Some(unit) = units.next()
    {
        value /= 1024.0;
        text = format!("{value:.*} {unit}", usize::from(value < 99.95));
    }
    text
}

pub(crate) fn rate(bytes_per_second: f64) -> String {
    size(bytes_per_second as u64) + "/s"
}

/// `0:07`, `12:30` or `3:00:00`.
pub(crate) fn clock(seconds: f64) -> String {
    let s = seconds as u64;
    match s / 3600 {
        0 => format!("{}:{:02}", s / 60, s % 60),
        hours => format!("{hours}:{:02}:{:02}", s / 60 % 60, s % 60),
    }
}

/// Lines of aligned cells. The first `texts` columns go to the left, and the rest to the right.
pub(crate) fn table<const N: usize>(
    titles: [&str; N],
    texts: usize,
    rows: &[[String; N]],
) -> String {
    let escaped = rows
        .iter()
        .map(|row| row.each_ref().map(|cell| escape(cell)));
    let rows: Vec<_> = [titles.map(String::from)]
        .into_iter()
        .chain(escaped)
        .collect();
    let widest = |i: usize| rows.iter().map(|row| row[i].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|i| widest(i).unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: [String; N] = std::array::from_fn(|i| match i < texts {
            true => format!("{:<1$}", row[i], widths[i]),
            false => format!("{:>1$}", row[i], widths[i]),
        });
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Breaks `text` at spaces into lines that start at column `indent`. The first is not indented.
pub(crate) fn wrap(text: &str, indent: usize, width: usize) -> String {
    let (mut wrapped, mut column) = (String::new(), indent);
    for word in text.split_whitespace() {
        let len = word.chars().count();
        if column > indent && column + 1 + len > width {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += word;
        column += len;
    }
    wrapped
}

/// Writes a subcommand's answer to standard output.
pub(crate) fn output(text: impl AsRef<[u8]>) -> Status {
    match standard::write_stdout(text.as_ref()) {
        Ok(()) => Status::Delivered,
        Err(error) => {
            if error.kind() != io::ErrorKind::BrokenPipe {
                report::say(format_args!("cannot write to standard output: {error}"));
            }
            Status::Failed
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_change_unit_before_they_grow_wide() {
        let sizes = [0, 1023, 1024, 102_350, (1 << 20) - 1, 5 << 30].map(super::size);
        assert_eq!(
            sizes,
            ["0 B", "1023 B", "1.0 KiB", "100 KiB", "1.0 MiB", "5.0 GiB"]
        );
    }
}
