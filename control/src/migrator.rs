//! Takes steps on a logical volume, one at a time and each between two journal entries.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use blkheat_collector::stop::Stop;
use blkheat_model::units::{Bytes, Span, Time};
use blkheat_model::volume::{Step, Volume};

use crate::move_journal::{Entry, MoveJournal, Stage};
use crate::mover::{Layout, Mover};
use crate::{Announce, state};

pub const STATE_FOLDER: &str = "/var/lib/blkheat";

/// How a migrator goes about its steps.
#[derive(Clone, Copy)]
pub struct Manner {
    /// Without this, it only says what it would move.
    pub apply: bool,
    /// The rest between two moves.
    pub pause: Span,
    pub announce: Announce,
}

pub struct Migrator {
    mover: Box<dyn Mover>,
    pub manner: Manner,
    journal: MoveJournal,
    /// Held only by a migrator that may change things.
    file: Option<File>,
}

impl Migrator {
    /// With `apply`, this also finishes a move that an earlier run left half done.
    pub fn open(state_folder: &Path, mover: impl Mover + 'static, manner: Manner) -> Result<Self> {
        let layout = mover.layout()?;
        let path = MoveJournal::path(state_folder, mover.identity());
        let holder = format!("another blkheat is moving {}", layout.volume.name);
        let file = manner.apply.then(|| state::lock(&path, &holder)).transpose()?;
        let mut migrator = Self {
            mover: Box::new(mover),
            manner,
            journal: MoveJournal::read(path)?,
            file,
        };
        migrator.recover(layout)?;
        Ok(migrator)
    }

    /// The layout now. It fails while someone else's `pvmove` runs.
    pub fn volume(&mut self) -> Result<Volume> {
        if self.journal.unfinished().is_some() {
            self.recover(self.mover.layout()?)?;
        }
        self.mover.layout()?.settled()
    }

    fn note(&mut self, stage: Stage, step: &Step, volume: &Volume) -> Result<()> {
        let Some(file) = &self.file else {
            anyhow::bail!("nothing is moved without --apply")
        };
        let entry = Entry::new(stage, step, volume);
        state::append_line(file, &entry).map_err(|error| {
            error.context(format!("cannot write {}", self.journal.path.display()))
        })?;
        self.journal.entries.push(entry);
        Ok(())
    }

    /// Finishes the move that the journal shows as begun, or notes that it was never made.
    fn recover(&mut self, layout: Layout) -> Result<()> {
        let Some(entry) = self.journal.unfinished() else {
            return Ok(());
        };
        let step = entry.step_in(&layout.volume)?;
        let holds = |end: blkheat_model::volume::Segment| {
            layout
                .moving
                .iter()
                .any(|held| held.disk == end.disk && held.on_disk() == end.on_disk())
        };
        let under_way = holds(step.from) && holds(step.to);
        if self.file.is_none() {
            ensure!(
                !under_way,
                "an earlier run left a move of {} unfinished; run with --apply to finish it",
                layout.volume.name
            );
            return Ok(());
        }
        if under_way {
            log::info!("finishing an interrupted move: {}", step.in_bytes(&layout.volume));
            // The earlier run's own pvmove may still be alive and get there first, so only the layout tells.

            if let Err(error) = self.mover.carry_out(&step, &layout.volume) {
                log::debug!("{error:#}");
            }
        }
        self.conclude(&step).map(drop)
    }

    /// Notes how a step has ended, by the layout alone, and says whether it was made.
    fn conclude(&mut self, step: &Step) -> Result<bool> {
        let layout = self.mover.layout()?;
        let place = layout.volume.pieces(step.to.first..step.to.end());
        ensure!(
            !place.is_empty(),
            "a move of {} is stuck half way; its data is safe, and `{}` takes it back",
            layout.volume.name,
            crate::lvm::abort_line(&layout.volume.disks[step.from.disk].name)
        );
        let made = place == [step.to];
        self.note(if made { Stage::Done } else { Stage::Aborted }, step, &layout.volume)?;
        Ok(made)
    }

    /// Takes the steps, or only tells of them, and returns how many. A stop lets the move in hand end.
    /// `volume` is the layout from just before, and is brought up to date.
    pub fn take_all(&mut self, steps: &[Step], volume: &mut Volume, stop: &Stop) -> Result<usize> {
        let Manner { apply, pause, announce } = self.manner;
        // A plan may be older than this check, so all of it is checked before any of it is carried out.
        let mut planned = volume.clone();
        for step in steps {
            planned.check_move(step.to, step.is_undo())?;
            planned.relocate(step.to);
        }
        let verb = if apply { "moving" } else { "would move" };
        for (done, step) in steps.iter().enumerate() {
            if apply && done > 0 {
                stop.pause(pause.to_std())?;
            }
            if stop.requested() {
                return Ok(done);
            }
            announce(&format!("[{}/{}] {verb} {}", done + 1, steps.len(), step.in_bytes(volume)))?;
            if apply {
                self.take(step, volume)?;
            } else {
                volume.relocate(step.to);
            }
        }
        Ok(steps.len())
    }

    /// Makes one move, with a journal entry before it and one after.
    fn take(&mut self, step: &Step, volume: &mut Volume) -> Result<()> {
        // Someone may have used LVM since the last step.
        let now = self.mover.layout()?.settled()?;
        let same_disks = now
            .disks
            .iter()
            .map(|disk| &disk.uuid)
            .eq(volume.disks.iter().map(|disk| &disk.uuid));
        ensure!(
            same_disks
                && now.segments == volume.segments
                && now.disks[step.to.disk].has_free(&step.to.on_disk()),
            "the layout of {} has changed meanwhile",
            now.name
        );
        self.note(Stage::Begun, step, &now)?;
        let moved = self.mover.carry_out(step, &now);
        if !self.conclude(step)? {
            moved?;
            anyhow::bail!("pvmove did not put the range where it was asked to");
        }
        volume.relocate(step.to);
        Ok(())
    }

    /// When each copy was begun, and its size.
    pub fn copies(&self) -> Vec<(Time, Bytes)> {
        self.journal.copies().collect()
    }

    /// The steps that take back the journalled moves, latest first, as far as the layout still allows.
    pub fn steps_back(&self, now: &Volume) -> Vec<Step> {
        let mut volume = now.clone();
        let standing = self.journal.standing();
        let possible = |entry: &&Entry| {
            let step = entry.step_in(&volume).ok()?.reversed();
            (volume.pieces(step.from.first..step.from.end()) == [step.from]
                && volume.disks[step.to.disk].has_free(&step.to.on_disk()))
            .then_some(())?;
            volume.relocate(step.to);
            Some(step)
        };
        let steps: Vec<Step> = standing.iter().rev().map_while(possible).collect();
        if steps.len() < standing.len() {
            log::warn!(
                "{} earlier moves cannot be taken back, since the layout has been changed by other means",
                standing.len() - steps.len()
            );
        }
        steps
    }
}
