//! What a device is built from, and whether it is copying by itself.

use blkheat_model::epoch::{Layout, Member, Resync, Stack};

use super::Block;
use super::lvm_raid::RaidWatch;
use super::question::{Question, progress};

/// Follows one device's place in the stack.
pub(crate) struct StackWatch {
    block: Block,
    members: Vec<Block>,
    described: Vec<Member>,
    table: Question,
    move_status: Question,
    raid: RaidWatch,
}

impl StackWatch {
    pub fn new(block: &Block) -> Self {
        let mut watch = Self {
            block: block.disk(),
            members: Vec::new(),
            described: Vec::new(),
            table: Question::default(),
            move_status: Question::default(),
            raid: RaidWatch::default(),
        };
        watch.follow_members();
        watch
    }

    fn follow_members(&mut self) {
        let members = self.block.members();
        if members == self.members {
            return;
        }
        self.described = members
            .iter()
            .map(|member| Member {
                name: member.name().into(),
                disk: member.disk().name().into(),
            })
            .collect();
        if members.len() > 1 && self.block.text("dm/name").is_some() {
            self.table.ask("table", &self.block);
        }
        self.members = members;
    }

    pub fn look(&mut self) -> Stack {
        self.follow_members();
        if self.members.is_empty() {
            return Stack::default();
        }
        Stack {
            layout: self.layout(),
            members: self.described.clone(),
            resync: self.array_resync().or_else(|| self.moving()).or_else(|| self.raid_resync()),
        }
    }

    fn layout(&mut self) -> Layout {
        if let Some(level) = self.block.text("md/level") {
            return match &*level {
                "raid1" => Layout::Mirror,
                level if level.starts_with("raid") => Layout::Stripe,
                _ => Layout::Mapped,
            };
        }
        // Without the right to ask device-mapper, names still tell the most common cases.
        if self.block.text("dm/uuid").is_some_and(|uuid| uuid.starts_with("mpath-")) {
            return Layout::Multipath;
        }
        let of_line = |words: &Vec<&str>| match words.get(2..4) {
            Some(["raid", "raid1"]) => Layout::Mirror,
            Some(["mirror", _]) if !self.block.name().contains("-pvmove") => Layout::Mirror,
            Some(["striped" | "raid", _]) => Layout::Stripe,
            Some(["multipath", _]) => Layout::Multipath,
            _ => Layout::Mapped,
        };
        let by_table = self
            .table
            .lines()
            .iter()
            .map(of_line)
            .reduce(|first, next| if first == next { first } else { Layout::Mapped });
        let has_images = self.described.iter().any(|member| member.name.contains("_rimage_"));
        by_table.unwrap_or(if has_images {
            Layout::Stripe
        } else {
            Layout::Mapped
        })
    }

    fn array_resync(&self) -> Option<Resync> {
        let action = self
            .block
            .text("md/sync_action")
            .filter(|action| !["idle", "frozen"].contains(&&**action))?;
        self.block
            .text("md/sync_completed")
            .filter(|completed| completed != "delayed")?;
        let action = if action == "recover" {
            "rebuild"
        } else {
            &action
        };
        Some(Resync {
            action: action.into(),
            progress: self.array_progress(),
        })
    }

    fn raid_resync(&mut self) -> Option<Resync> {
        let named = self.members.iter().zip(&self.described);
        let images = named.filter(|(_, member)| member.name.contains("_rimage_"));
        self.raid.resync(&self.block, images.map(|(image, _)| image))
    }

    /// The number in sysfs moves only at checkpoints, which can be minutes apart.
    fn array_progress(&self) -> Option<u64> {
        let arrays = std::fs::read_to_string("/proc/mdstat").ok()?;
        let (_, rest) = arrays.split_once(&format!("\n{} : ", self.block.kernel_name()))?;
        let line = rest
            .lines()
            .take_while(|line| !line.trim().is_empty())
            .find(|line| line.contains("% ("))?;
        progress(line.split(['(', ')']).nth(1)?)
    }

    /// While extents move, LVM puts a temporary mirror under their volume. Its progress is that of one segment.
    fn moving(&mut self) -> Option<Resync> {
        let position = self.described.iter().position(|member| {
            member
                .name
                .trim_end_matches(|letter: char| letter.is_ascii_digit())
                .ends_with("-pvmove")
        })?;
        let lines = self.move_status.lines();
        let progress = lines.iter().flatten().find_map(|word| progress(word));
        self.move_status.ask("status", &self.members[position]);
        Some(Resync { action: "pvmove".into(), progress })
    }
}
