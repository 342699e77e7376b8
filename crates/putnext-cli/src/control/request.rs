//! What a client of the control socket can ask.

use std::fmt;

use crate::relay::Side;

/// The longest request, with its line end.
pub(super) const LONGEST: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    List,
    /// The connections in which most is waiting, and this one.
    Top {
        id: u64,
    },
    Push {
        id: u64,
        side: Side,
        module: String,
    },
    Pop {
        id: u64,
        side: Side,
    },
}

impl Request {
    pub(super) fn parse(line: &[u8]) -> Result<Self, String> {
        if line.strip_suffix(b"\n").unwrap_or(line).len() >= LONGEST {
            return Err(format!("a request is at most {LONGEST} bytes"));
        }
        let line = str::from_utf8(line).map_err(|_| "a request must be UTF-8")?;
        let line = line.trim_end_matches(['\r', '\n']);
        if line.contains('\n') {
            return Err("a request is one line".into());
        }
        let number = |word: &str| word.parse().map_err(|_| format!("`{word}` is not an id"));
        let which = |word: &str| {
            let side = Side::BOTH.into_iter().find(|side| side.name() == word);
            side.ok_or_else(|| format!("`{word}` is not left or right"))
        };
        Ok(match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["list"] => Self::List,
            ["top", id] => Self::Top { id: number(id)? },
            ["push", id, side, module] => Self::Push {
                id: number(id)?,
                side: which(side)?,
                module: module.into(),
            },
            ["pop", id, side] => Self::Pop {
                id: number(id)?,
                side: which(side)?,
            },
            _ => return Err("the requests are: list, push ID SIDE MODULE, pop ID SIDE".into()),
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::List => writeln!(f, "list"),
            Self::Top { id } => writeln!(f, "top {id}"),
            Self::Push { id, side, module } => writeln!(f, "push {id} {side} {module}"),
            Self::Pop { id, side } => writeln!(f, "pop {id} {side}"),
        }
    }
}
