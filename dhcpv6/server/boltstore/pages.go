package boltstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
)

// This file checks the structure of a bbolt file before bbolt reads it. bbolt
// trusts its pages, and so does its own Tx.Check: one wrong byte can send them
// round a loop for ever, or out of their mapping.

// The layout of version 2 of bbolt's format.
const (
	pageHeaderLen   = 16 // number, kind, count, overflow pages
	elementLen      = 16
	bucketHeaderLen = 16 // root page, sequence
	metaLen         = 64 // its checksum last
	metaPages       = 2

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10

	longFreelist = 0xffff // as a count: the first entry is the real one
	maxDepth     = 64
)

func u16(b []byte) uint64 { return uint64(binary.NativeEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.NativeEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.NativeEndian.Uint64(b) }

type pages struct {
	file *os.File
	size uint64 // of one
	seen []bool
}

// verifyPages shows that every page is either free or in one place in a tree.
func verifyPages(path string, pageSize int) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	p := pages{file: f, size: uint64(pageSize)}
	meta, err := p.newestMeta()
	if err != nil {
		return err
	}
	root := u64(meta[16:])
	freelist := u64(meta[32:])
	count := u64(meta[40:])
	if info, err := f.Stat(); err != nil || count < metaPages || count > uint64(info.Size())/p.size {
		return errors.Join(err, fmt.Errorf("it is cut short of its %d pages", count))
	}
	p.seen = make([]bool, count)
	p.seen[0], p.seen[1] = true, true
	if _, err := p.verifyTree(root, 0); err != nil {
		return err
	}
	if err := p.verifyFreelist(freelist); err != nil {
		return err
	}
	const unseen = false
	if lost := slices.Index(p.seen, unseen); lost >= 0 {
		return fmt.Errorf("page %d is neither free nor in use", lost)
	}
	return nil
}

// newestMeta checks both of the file's meta pages. Given one bad one bbolt
// would use the other, and quietly lose the last commit.
func (p *pages) newestMeta() (newest []byte, err error) {
	const txidAt, checksumAt = 48, 56
	for n := range uint64(metaPages) {
		meta := make([]byte, metaLen)
		if _, err := p.file.ReadAt(meta, int64(n*p.size+pageHeaderLen)); err != nil {
			return nil, err
		}
		sum := fnv.New64a()
		sum.Write(meta[:checksumAt])
		if sum.Sum64() != u64(meta[checksumAt:]) {
			return nil, fmt.Errorf("header %d has the wrong checksum", n)
		}
		if newest == nil || u64(meta[txidAt:]) > u64(newest[txidAt:]) {
			newest = meta
		}
	}
	return newest, nil
}

func (p *pages) markSeen(n uint64) error {
	if n >= uint64(len(p.seen)) || p.seen[n] {
		return fmt.Errorf("page %d is used twice, or is beyond the end", n)
	}
	p.seen[n] = true
	return nil
}

// readAndMark returns a page with its overflow pages, and marks them all as seen.
func (p *pages) readAndMark(n uint64) (page []byte, err error) {
	for i := uint64(0); i == 0 || i <= u32(page[12:]); i++ {
		if err := p.markSeen(n + i); err != nil {
			return nil, err
		}
		page = append(page, make([]byte, p.size)...)
		if _, err := p.file.ReadAt(page[i*p.size:], int64((n+i)*p.size)); err != nil {
			return nil, err
		}
	}
	if u64(page) != n {
		return nil, fmt.Errorf("page %d has another number", n)
	}
	return page, nil
}

// verifyTree returns the first key under a page.
func (p *pages) verifyTree(n uint64, depth int) (first []byte, err error) {
	page, err := p.readAndMark(n)
	if err != nil {
		return nil, err
	}
	return p.verifyNode(page, depth)
}

var errBadNode = errors.New("a page is not what the tree needs in its place")

func (p *pages) verifyNode(page []byte, depth int) (first []byte, err error) {
	kind := u16(page[8:])
	count := u16(page[10:])
	validBranch := kind == branchPage && count > 0
	validKind := kind == leafPage || validBranch
	elementsFit := pageHeaderLen+count*elementLen <= uint64(len(page))
	if !validKind || !elementsFit || depth > maxDepth {
		return nil, errBadNode
	}
	check := p.verifyLeafElement
	if kind == branchPage {
		check = p.verifyBranchElement
	}
	for i := range count {
		key, err := check(page[pageHeaderLen+i*elementLen:], depth+1)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			first = key
		}
	}
	return first, nil
}

// An element is given with the rest of its page, where it points to its key.
func (p *pages) verifyBranchElement(e []byte, depth int) (key []byte, err error) {
	at := u32(e)
	keySize := u32(e[4:])
	key, err = p.verifyTree(u64(e[8:]), depth)
	if err != nil {
		return nil, err
	}
	if key == nil || at+keySize > uint64(len(e)) || !bytes.Equal(key, e[at:at+keySize]) {
		return nil, errBadNode
	}
	return key, nil
}

func (p *pages) verifyLeafElement(e []byte, depth int) (key []byte, err error) {
	isBucket := u32(e)&1 != 0
	at := u32(e[4:])
	keySize := u32(e[8:])
	valueSize := u32(e[12:])
	if keySize == 0 || at+keySize+valueSize > uint64(len(e)) {
		return nil, errBadNode
	}
	switch value := e[at+keySize:][:valueSize]; {
	case !isBucket:
	case len(value) >= bucketHeaderLen && u64(value) != 0:
		_, err = p.verifyTree(u64(value), depth)
	case len(value) >= bucketHeaderLen+pageHeaderLen && u16(value[bucketHeaderLen+8:]) == leafPage:
		_, err = p.verifyNode(value[bucketHeaderLen:], depth) // A small bucket carries its page along.
	default:
		err = errBadNode
	}
	return e[at : at+keySize], err
}

func (p *pages) verifyFreelist(n uint64) error {
	page, err := p.readAndMark(n)
	if err != nil {
		return err
	}
	count := u16(page[10:])
	entries := page[pageHeaderLen:]
	if count == longFreelist {
		count = u64(entries)
		entries = entries[8:]
	}
	if u16(page[8:]) != freelistPage || count > uint64(len(entries)/8) {
		return errors.New("its list of free pages cannot be read")
	}
	for i := range count {
		if err := p.markSeen(u64(entries[8*i:])); err != nil {
			return err
		}
	}
	return nil
}
