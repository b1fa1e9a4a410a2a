# The shell functions that the scripts of a staging share. Before them stand these variables:
# DISK is the device that programs use, DISK1 and DISK2 are the disks below it, and PORT1 and PORT2 are free.

# Runs a command when the staging ends, the latest first.
later() { echo "$*" >>undo.sh; }

# Prints the folder of a device in sysfs.
sys() { echo "/sys/block/$(basename "$(realpath "$1")")"; }

# fill FILE MIB: a file of which nothing is cached.
fill() { dd if=/dev/zero of="$1" bs=1M count="$2" oflag=direct status=none; }

uncache() { for file; do dd if="$file" iflag=nocache count=0 status=none; done; }

# A victim with a clock, by the name of `app`. See victim.py.
app() { .bin/app -S victim.py "$@"; }

# Runs fio on a file or a device until it is killed.
load() { fio --name=load --filename="$1" --direct=1 --thread --norandommap --time_based --runtime=3600 "${@:2}"; }

# Moves this shell into a cgroup. Only for guests.
enter() {
    mkdir -p "/sys/fs/cgroup/$1"
    echo $BASHPID >"/sys/fs/cgroup/$1/cgroup.procs"
}

# Enters a tenant with so little memory that a job never finds its files cached.
enter_as_a_job() {
    mkdir -p "/sys/fs/cgroup/$1/job"
    echo +memory >"/sys/fs/cgroup/$1/cgroup.subtree_control"
    echo 8M >"/sys/fs/cgroup/$1/job/memory.high"
    enter "$1/job"
}

# The usual limit is gigabytes, which would take a slow disk minutes. On the host, only this disk's is lowered.
limit_dirty_mebibytes() {
    if [ -n "${BLKHEAT_GUEST-}" ]; then
        later "echo 20 >/proc/sys/vm/dirty_ratio; echo 10 >/proc/sys/vm/dirty_background_ratio"
        echo $(($1 << 20)) >/proc/sys/vm/dirty_bytes
        echo $(($1 << 18)) >/proc/sys/vm/dirty_background_bytes
        return
    fi
    local limits=$(sys "$DISK")/bdi
    # Btrfs has a limit apart from its device's.
    if [ "$(findmnt -no FSTYPE data)" = btrfs ]; then
        limits=/sys/fs/btrfs/$(blkid --probe --match-tag UUID --output value "$DISK")/bdi
    fi
    later "echo 0 >$limits/strict_limit; echo 100 >$limits/max_ratio"
    echo $(($1 << 20)) >"$limits/max_bytes"
    echo 1 >"$limits/strict_limit"
}

# A loop device keeps its readahead when it is detached.
read_ahead_kb() {
    later "echo $(cat "$(sys "$DISK")/queue/read_ahead_kb") >$(sys "$DISK")/queue/read_ahead_kb"
    echo "$1" >"$(sys "$DISK")/queue/read_ahead_kb"
}

# Writeback throttling would keep the queue of writes and discards so short that a reader hardly waits.
without_writeback_throttling() { for disk in "$DISK1" "$DISK2"; do echo 0 >"$(sys "$disk")/queue/wbt_lat_usec"; done; }

# Gives the mapped device a new table, one line for each argument.
remap() {
    printf '%s\n' "$@" | dmsetup load mapped
    dmsetup resume --nolockfs mapped
}

flood() { while :; do dd if=/dev/zero of="${1-data/flood}" bs=1M count=150 conv=notrunc status=none; done; }

large_file() {
    fill data/archive 24
    read_ahead_kb 512
}

# One run of tar that outlasts the staging.
long_backup() { tar --create --hard-dereference $(yes data/archive | head -500) | wc -c; }

many_folders() {
    mkdir -p data/tree/{1..6}/{1..30}/{1..25}
    sync -f data
    echo 2 >/proc/sys/vm/drop_caches
    blockdev --flushbufs "$DISK"
}

# repeat SETTINGS STATEMENT: SQLite runs one statement again and again, with its timer on.
repeat() { stdbuf -oL sqlite3 data/rows.db < <(echo "$1"; echo .timer on; yes "$2"); }

# A database of 24 MiB, none of which is cached.
sqlite_database() {
    sqlite3 rows.db 'create table rows(value); with recursive n(i) as (select 1 union all select i + 1 from n limit 6000) insert into rows select zeroblob(3900) from n'
    dd if=rows.db of=data/rows.db bs=1M oflag=direct status=none
    rm rows.db
}

# lookups ROWS [SETTINGS]: each statement reads so many random rows of that database.
lookups() {
    repeat "pragma cache_size = 50; ${2-}" \
        "with recursive n(i, row) as (select 1, 1 union all select i + 1, 1 + abs(random()) % 6000 from n limit $1) select sum(length(value)) from n cross join rows on rows.rowid = row;"
}

# It reads the whole database first, so that whatever it reads afterwards is a refault.
lookups_after_a_scan() {
    cksum data/rows.db
    lookups 40
}

# serve COMMAND: runs a server until the staging ends.
serve() {
    setsid "$@" >>servers.log 2>&1 </dev/null &
    later "kill -KILL -- -$!"
}

as_postgres() {
    setpriv --reuid postgres --regid postgres --clear-groups \
        env PATH="$(echo /usr/lib/postgresql/*/bin):$PATH" PGHOST="$PWD/socket" "$@"
}

sql() { as_postgres psql -qAt -v ON_ERROR_STOP=1 "$@"; }

# start_postgresql [SCALE]: a server on `data`, with pgbench's tables.
start_postgresql() {
    install -d -o postgres socket data/pg
    as_postgres initdb --no-sync --wal-segsize=4 data/pg
    later 'kill -QUIT $(head -1 data/pg/postmaster.pid)'
    as_postgres pg_ctl start -D data/pg -l socket/log \
        -o "-k $PWD/socket -c listen_addresses= -c autovacuum=off -c wal_level=minimal -c max_wal_senders=0 -c shared_buffers=64MB"
    as_postgres pgbench -qi -s "${1-1}"
    sql -c checkpoint
    sync -f data
}

# large_table ROWS: a row has about 280 bytes. The file `large` gets the table's path.
large_table() {
    sql -c "create table large as select id, md5(id::text) as name, repeat('x', 200) as rest from generate_series(1, $1) id" -c checkpoint
    echo "data/pg/$(sql -c "select pg_relation_filepath('large')")" >large
}

# One session runs a statement again and again, and never finds the large table cached.
repeat_on_the_large_table() { yes "\\! dd if=$(cat large) iflag=nocache count=0 status=none"$'\n'"$1" | sql; }

# pgbench, with the mean latency of each second in which a transaction has ended.
transactions() {
    as_postgres pgbench -n -T 3600 -P 1 "$@" 2>&1 |
        sed -un '/ 0.0 tps/d; s/.* lat \([0-9.]*\) .*/Run Time: real \1e-3/p'
}

start_etcd() {
    serve etcd --data-dir data/etcd --listen-client-urls "http://127.0.0.1:$PORT1" \
        --advertise-client-urls "http://127.0.0.1:$PORT1" --listen-peer-urls "http://127.0.0.1:$PORT2"
    until curl -sf --noproxy '*' "http://127.0.0.1:$PORT1/health"; do sleep 0.1; done
    sync -f data
}

# Debian's redis-tools has the server under another name, and starts no service.
start_redis() {
    ln -s /usr/bin/redis-check-rdb .bin/redis-server
    serve redis-server --bind 127.0.0.1 --port "$PORT1" --dir data --save '' --appendonly yes --appendfsync always \
        --auto-aof-rewrite-percentage 0 --rdbcompression no --enable-debug-command yes
    until redis-cli -p "$PORT1" ping; do sleep 0.1; done
}
