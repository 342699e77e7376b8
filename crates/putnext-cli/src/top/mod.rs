//! `putnext top`: a live picture of where data is waiting.

mod draw;
mod model;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use self::model::Model;
use crate::control::client::call;
use crate::control::{Listing, Reply, Request};
use crate::hints;
use crate::report::{self, Status};
use crate::system::terminal::exit_on_hangup;

const PERIOD: Duration = Duration::from_millis(500);
/// Keys are not read while an answer is awaited, so this is short.
const REPLY_TIME: Duration = Duration::from_secs(3);

pub(crate) fn run(path: &Path) -> Status {
    if !io::stdout().is_terminal() {
        let other = format!("putnext ctl {} list --json", path.display());
        return hints::print(&[format!("top needs a terminal; for a script, use `{other}`")]);
    }
    let shown = fetch(path, 0).and_then(|listing| {
        let mut model = Model::new(path.display().to_string());
        model.update(listing);
        let terminal = exit_on_hangup().and_then(|()| ratatui::try_init());
        let shown = terminal.and_then(|terminal| show(terminal, model, path));
        _ = ratatui::try_restore();
        shown.map_err(|error| format!("cannot use the terminal: {error}"))
    });
    match shown {
        Ok(()) => Status::Delivered,
        Err(why) => {
            report::say(why);
            Status::Failed
        }
    }
}

fn fetch(path: &Path, id: u64) -> Result<Listing, String> {
    match call(path, &Request::Top { id }, REPLY_TIME)? {
        Reply::Listing(listing) => Ok(listing),
        _ => Err(format!("{} gave no list of connections", path.display())),
    }
}

fn show(mut terminal: DefaultTerminal, mut model: Model, path: &Path) -> io::Result<()> {
    let mut due = Instant::now() + PERIOD;
    loop {
        terminal.draw(|frame| draw::screen(frame, &model))?;
        if Instant::now() >= due || !event::poll(due.saturating_duration_since(Instant::now()))? {
            match fetch(path, model.chosen.unwrap_or(0)) {
                Ok(listing) => model.update(listing),
                Err(_) => model.is_stale = true,
            }
            due = Instant::now() + PERIOD;
        } else if let Event::Key(key) = event::read()?
 // Windows tells of releases too.
 && !key.is_release()
        {
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => return Ok(()),
                KeyCode::Up | KeyCode::Char('k') => model.step(-1),
                KeyCode::Down | KeyCode::Char('j') => model.step(1),
                _ => {}
            }
        }
    }
}
