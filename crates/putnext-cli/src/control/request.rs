//! What a client of the control socket can ask.

use std::fmt;

use crate::args::Target;
use crate::view::Side;

/// The longest request, with its line end.
pub(super) const LONGEST: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    List,
    /// The connections in which most is waiting, and this one.
    Top {
        id: u64,
    },
    Change(Target, Change),
    Kill {
        id: u64,
    },
}

/// What to do to one side of a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Push(String),
    Replace(String),
    Pop,
    ForcePop,
    Finish,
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
        let unknown = || {
            "the requests are: list; kill ID; push or replace, then ID SIDE MODULE; pop, force-pop \
             or finish, then ID SIDE"
        };
        Ok(match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["list"] => Self::List,
            ["top", id] => Self::Top { id: number(id)? },
            ["kill", id] => Self::Kill { id: number(id)? },
            [verb, id, side, ref module @ ..] => {
                let change = match (verb, module) {
                    ("push", &[module]) => Change::Push(module.into()),
                    ("replace", &[module]) => Change::Replace(module.into()),
                    ("pop", []) => Change::Pop,
                    ("force-pop", []) => Change::ForcePop,
                    ("finish", []) => Change::Finish,
                    _ => return Err(unknown().into()),
                };
                let (id, side) = (number(id)?, which(side)?);
                Self::Change(Target { id, side }, change)
            }
            _ => return Err(unknown().into()),
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::List => writeln!(f, "list"),
            Self::Top { id } => writeln!(f, "top {id}"),
            Self::Kill { id } => writeln!(f, "kill {id}"),
            Self::Change(Target { id, side }, change) => match change {
                Change::Push(module) => writeln!(f, "push {id} {side} {module}"),
                Change::Replace(module) => writeln!(f, "replace {id} {side} {module}"),
                Change::Pop => writeln!(f, "pop {id} {side}"),
                Change::ForcePop => writeln!(f, "force-pop {id} {side}"),
                Change::Finish => writeln!(f, "finish {id} {side}"),
            },
        }
    }
}
