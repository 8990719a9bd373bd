-- The view reads the records of ../format.go when it is asked, so it costs a commit nothing.

-- varint reads the number at an offset, and returns the offset after it.
create function sixstack.varint(b bytea, inout pos integer, out n bigint)
language plpgsql immutable strict parallel safe as $$
declare
    shift integer := 0;
begin
    n := 0;
    loop
        n := n | ((get_byte(b, pos) & 127)::bigint << shift);
        pos := pos + 1;
        shift := shift + 7;
        exit when get_byte(b, pos - 1) < 128;
    end loop;
end $$;

-- field reads bytes that follow their length.
create function sixstack.field(b bytea, inout pos integer, out bytes bytea)
language plpgsql immutable strict parallel safe as $$
declare
    size record := sixstack.varint(b, pos);
begin
    bytes := substr(b, size.pos + 1, size.n::integer);
    pos := size.pos + size.n;
end $$;

-- readable never fails, whatever a client or a relay has sent.
create function sixstack.readable(b bytea) returns text language plpgsql stable strict as $$
begin
    return convert_from(b, 'UTF8');
exception when data_exception then
    return encode(b, 'escape');
end $$;

-- clock_offset reads from a group's first record how far the date is ahead of the lease clock.
create function sixstack.clock_offset(b bytea) returns bigint language plpgsql immutable strict parallel safe as $$
declare
    f record;
begin
    if get_byte(b, 0) = 1 then
        return 0;
    end if;
    f := sixstack.varint(b, 1);         -- the epoch
    f := sixstack.field(b, f.pos + 32); -- the secret, and the DUID
    f := sixstack.varint(b, f.pos);
    return (f.n >> 1) # -(f.n & 1);
end $$;

create function sixstack.date_of(instant bigint, clock_offset bigint) returns timestamptz
language sql immutable parallel safe as $$
    select case instant when 9223372036854775807 then 'infinity' else to_timestamp(instant + clock_offset) end
$$;

create function sixstack.lease_fields(
    b bytea, out iaid bigint, out preferred bigint, out valid bigint, out duid bytea, out network bytea, out name bytea
) language plpgsql immutable strict parallel safe as $$
declare
    n record;
    f record;
begin
    n := sixstack.varint(b, 20);
    iaid := n.n;
    n := sixstack.varint(b, n.pos);
    preferred := n.n;
    n := sixstack.varint(b, n.pos);
    valid := n.n;
    if get_byte(b, 0) = ascii('M') then
        n := sixstack.varint(b, n.pos); -- when it was written
        n := sixstack.varint(b, n.pos); -- who sent it
    end if;
    f := sixstack.field(b, n.pos);
    duid := f.bytes;
    f := sixstack.field(b, f.pos);
    network := f.bytes;
    if f.pos < length(b) then
        f := sixstack.field(b, f.pos + 1);
        name := nullif(f.bytes, '');
    end if;
end $$;

create function sixstack.lease_address(b bytea) returns inet language plpgsql immutable strict parallel safe as $$
declare
    h text := encode(substr(b, 5, 16), 'hex');
begin
    if length(h) < 32 or get_byte(b, 3) > 128 then
        return null; -- It is no lease.
    end if;
    return concat_ws(':', substr(h, 1, 4), substr(h, 5, 4), substr(h, 9, 4), substr(h, 13, 4),
        substr(h, 17, 4), substr(h, 21, 4), substr(h, 25, 4), substr(h, 29, 4)) || '/' || get_byte(b, 3);
end $$;

create view sixstack.leases as
    with clocks as materialized (
        select g.id, g.name, sixstack.clock_offset(r.value) as clock_offset
        from sixstack.groups g join sixstack.records r on r.group_id = g.id and r.key = 0
    )
    select
        g.name as group_name,
        sixstack.lease_address(r.value) as address,
        (array['active', 'quarantined', 'revoked'])[get_byte(r.value, 1) + 1] as state,
        sixstack.readable(f.network) as network,
        f.duid,
        (array['IA_NA', 'IA_TA', 'IA_PD'])[get_byte(r.value, 2) + 1] as type,
        f.iaid,
        sixstack.date_of(f.preferred, g.clock_offset) as preferred_until,
        sixstack.date_of(f.valid, g.clock_offset) as valid_until,
        sixstack.readable(f.name) as name
    from clocks g
        join sixstack.records r on r.group_id = g.id
        cross join sixstack.lease_fields(r.value) f
    where r.key <> 0 and get_byte(r.value, 0) in (ascii('L'), ascii('M')) and get_byte(r.value, 1) < 3;
