-- Version 1. Of all this, only the view "leases" and the function "retire" are for users.

create table sixstack.version (version integer not null);
insert into sixstack.version values (1);

create table sixstack.groups (
    name    text primary key,
    id      integer generated always as identity,
    -- The claim. Its token is random, so that not even a restored database repeats one.
    token   bigint,
    holder  text,
    backend integer, -- the process of the session that last renewed it
    expires timestamptz not null default '-infinity',
    -- The number of the last commit. It grows, with gaps.
    change  bigint not null default 0
) with (fillfactor = 10);

-- A claim ends two seconds early if its session is gone, as when its server has crashed;
-- one that lives connects again within a second. A restart of the database ends every
-- session, and so says nothing.
create function sixstack.is_claimed(g sixstack.groups) returns boolean language sql as $$
    select g.expires > clock_timestamp() and (
        g.expires > clock_timestamp() + interval '2 s'
        or g.expires < pg_postmaster_start_time() + interval '3 s'
        or exists (select from pg_stat_get_activity(g.backend)))
$$;

-- A page's spare room lets a renewal stay on it, and leave the index alone.
create table sixstack.records (
    key      bigint not null,
    group_id integer not null,
    value    bytea not null,
    primary key (group_id, key)
) with (fillfactor = 85);

-- The keys that the latest commits wrote or deleted, for those who stand by.
create table sixstack.changes (
    number   bigint not null,
    token    bigint not null,
    group_id integer not null,
    keys     bigint[] not null,
    primary key (group_id, number)
);
alter table sixstack.changes alter keys set storage external;

create table sixstack.servers (
    group_name text not null,
    name       text not null,
    seen       timestamptz not null,
    digest     bytea not null, -- of all that it has reserved
    subnets    cidr[],
    delegated  cidr[],
    primary key (group_name, name)
);

-- A pool without a server is one that its group has given up, and may still have leases in.
create table sixstack.pools (
    group_name text not null,
    server     text,
    first      inet not null,
    last       inet not null
);

create table sixstack.requests (
    id           bigint primary key,
    group_name   text not null,
    wanted_until timestamptz not null,
    taken_by     bigint,
    request      bytea,
    answer       bytea
);
alter table sixstack.requests alter request set storage external, alter answer set storage external;

-- commit_records writes nothing and returns false unless the claim is still the
-- caller's, the last commit that the caller knows of is here, and this one has not
-- been overtaken by its own retry. As a function, it takes one round trip, and yet
-- each statement sees all that was committed before the lock was had.
create function sixstack.commit_records(
    group_name text, claim bigint, known bigint, this bigint, claim_time interval,
    put_keys bigint[], put_values bytea[], deleted_keys bigint[]
) returns boolean language plpgsql set enable_seqscan = off as $$
declare
    our_id integer;
begin
    select id into our_id from sixstack.groups
        where name = group_name and token = claim and change >= known and change < this for update;
    if not found then
        return false;
    end if;
    insert into sixstack.records (group_id, key, value)
        select our_id, unnest(put_keys), unnest(put_values)
        on conflict (group_id, key) do update set value = excluded.value;
    if cardinality(deleted_keys) > 0 then
        delete from sixstack.records where ctid = any (array(
            select (select ctid from sixstack.records where group_id = our_id and key = deleted)
            from unnest(deleted_keys) deleted));
    end if;
    insert into sixstack.changes (group_id, number, token, keys) values (our_id, this, claim, put_keys || deleted_keys);
    update sixstack.groups set change = this, expires = clock_timestamp() + claim_time, backend = pg_backend_pid()
        where name = group_name;
    return true;
end $$;

create function sixstack.retire(retired text) returns void language plpgsql as $$
declare
    old sixstack.groups;
begin
    select * into old from sixstack.groups where name = retired for update;
    if not found then
        raise 'there is no group "%"', retired using hint = 'See: select name from sixstack.groups';
    end if;
    if sixstack.is_claimed(old) then
        raise 'the group "%" is being served by %', retired, old.holder using hint = 'Stop its servers first.';
    end if;
    delete from sixstack.records where group_id = old.id;
    delete from sixstack.changes where group_id = old.id;
    delete from sixstack.pools where group_name = retired;
    delete from sixstack.servers where group_name = retired;
    delete from sixstack.requests where group_name = retired;
    delete from sixstack.groups where name = retired;
end $$;
