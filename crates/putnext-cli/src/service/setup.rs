//! What the process is to run, checked. Nothing is opened here, but for the file and C modules.

use std::path::{Path, PathBuf};

use putnext::MemoryBudget;
use putnext::stack::Registry;

use crate::args::file::File;
use crate::args::{LogFormat, LogLevel, ProcessArgs, RelayArgs};
use crate::relay::{self, Context, Mistake, Plan};
use crate::report::lines::{self, Style};
use crate::report::{self, About, Status};
use crate::system::user::User;
use crate::system::{c, memory};

pub(crate) struct Setup {
    pub(super) process: ProcessArgs,
    pub(super) context: Context,
    pub(super) user: Option<User>,
    /// The file of `serve`, and the C modules that it named at the start.
    pub(super) file: Option<(PathBuf, Vec<PathBuf>)>,
}

impl Setup {
    pub(crate) fn of_arguments(
        relay: &RelayArgs,
        process: ProcessArgs,
        loaded: Vec<PathBuf>,
        registry: Registry,
    ) -> Result<(Self, Vec<Plan>), Status> {
        let setup = Self::new(process, loaded, registry, None)?;
        setup.apply(&setup.process);
        let plan = Plan::new("", relay, &setup.context).map_err(|mistakes| {
            mistakes.iter().for_each(|it| report::mistake(&it.lines));
            Status::Usage
        })?;
        Ok((setup, vec![plan]))
    }

    pub(crate) fn of_file(
        path: PathBuf,
        mut loaded: Vec<PathBuf>,
        mut registry: Registry,
    ) -> Result<(Self, Vec<Plan>), Status> {
        let file = read(&path)?;
        load(&file.load, &mut registry)?;
        loaded.extend(file.load.iter().chain([&path]).cloned());
        let source = Some((path, file.load.clone()));
        let setup = Self::new(file.process.clone(), loaded, registry, source)?;
        let plans = setup.plan(&file)?;
        setup.apply(&setup.process);
        Ok((setup, plans))
    }

    fn new(
        process: ProcessArgs,
        files: Vec<PathBuf>,
        registry: Registry,
        file: Option<(PathBuf, Vec<PathBuf>)>,
    ) -> Result<Self, Status> {
        let user = process.user.as_deref().map(|name| {
            User::find(name).map_err(|error| {
                report::say(format_args!("cannot become `{name}`: {error}"));
                Status::Usage
            })
        });
        let context = Context {
            registry,
            files,
            budget: (process.memory.is_some() || file.is_some()).then(|| MemoryBudget::new(0)),
            is_watched: process.stats || process.control.is_some() || process.metrics.is_some(),
            shows_progress: process.progress,
        };
        Ok(Self {
            user: user.transpose()?,
            process,
            context,
            file,
        })
    }

    /// Reads the file again. Its mistakes have been logged if it gives nothing.
    pub(super) fn reread(&self) -> Option<(File, Vec<Plan>)> {
        let file = read(&self.file.as_ref()?.0).ok()?;
        let plans = self.plan(&file).ok()?;
        Some((file, plans))
    }

    /// Puts into effect the options that a reload can change, but for `drain`.
    pub(super) fn apply(&self, process: &ProcessArgs) {
        let logs_connections = process.log == LogLevel::Connections;
        relay::log_connections(logs_connections);
        lines::set_style(match process.log_format {
            LogFormat::Json => Style::Json,
            LogFormat::Text if logs_connections || self.file.is_some() => Style::Timed,
            LogFormat::Text => Style::Bare,
        });
        if let Some(budget) = &self.context.budget {
            let most = || usize::try_from(memory::available()? / 4 * 3).ok();
            budget.set_limit(process.memory.or_else(most).unwrap_or(usize::MAX));
        }
    }

    /// Names the keys that have changed to no effect.
    pub(super) fn warn_of_fixed_keys(&self, file: &File) {
        let (old, new) = (&self.process, &file.process);
        let keys = [
            ("control", old.control == new.control),
            ("load", self.file.iter().all(|(_, load)| *load == file.load)),
            ("metrics", old.metrics == new.metrics),
            ("stats", old.stats == new.stats),
            ("threads", old.threads == new.threads),
            ("user", old.user == new.user),
        ];
        for (key, _) in keys.into_iter().filter(|(_, is_same)| !is_same) {
            About::default().alert(format_args!("the change to `{key}` needs a restart"));
        }
    }

    /// It logs the mistakes of every relay, each with its line.
    fn plan(&self, file: &File) -> Result<Vec<Plan>, Status> {
        let mut plans = Vec::new();
        for table in &file.relays {
            let plan = Plan::new(&table.name, &table.args, &self.context);
            let plan = plan.and_then(|plan| check_sockets(plan, &plans));
            match plan.and_then(|plan| check_files(plan, &plans)) {
                Ok(plan) => plans.push(plan),
                Err(mistakes) => {
                    for Mistake { stack, mut lines } in mistakes {
                        let place = stack.map_or(&table.place, |at| &table.stack_places[at]);
                        lines[0].insert_str(0, &format!("{place}: {}: ", table.name));
                        report::mistake(&lines);
                    }
                }
            }
        }
        match plans.len() == file.relays.len() {
            true => Ok(plans),
            false => Err(Status::Usage),
        }
    }
}

pub(crate) fn load(paths: &[PathBuf], registry: &mut Registry) -> Result<(), Status> {
    let loaded = paths.iter().try_for_each(|path| c::load(path, registry));
    loaded.map_err(|error| {
        report::say(error);
        Status::Usage
    })
}

fn read(path: &Path) -> Result<File, Status> {
    File::read(path).map_err(|mistake| {
        report::say(mistake);
        Status::Usage
    })
}

/// Refuses a socket that an earlier relay has, as copying its table is apt to bring about.
fn check_sockets(plan: Plan, earlier: &[Plan]) -> Result<Plan, Vec<Mistake>> {
    for (index, (stack, _)) in plan.stacks.iter().enumerate() {
        let socket = stack.socket_name().filter(|name| !name.ends_with(":0"));
        let has_it = |other: &&Plan| other.stacks.iter().any(|it| it.0.socket_name() == socket);
        if let (Some(socket), Some(other)) = (socket, earlier.iter().find(has_it)) {
            let line = format!("`{}` listens on {socket} too", other.name);
            return Err(vec![Mistake::new(Some(index), line)]);
        }
    }
    Ok(plan)
}

/// Likewise refuses a file that an earlier relay writes.
fn check_files(plan: Plan, earlier: &[Plan]) -> Result<Plan, Vec<Mistake>> {
    for other in earlier {
        if let Err(clash) = plan.files.check_beside(&other.files) {
            let line = format!("with `{}`, {clash}", other.name);
            return Err(vec![Mistake::new(None, line)]);
        }
    }
    Ok(plan)
}
