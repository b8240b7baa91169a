// Package goexe reads the executable of a Go program for linux/amd64: its segments, and from
// its DWARF the types, the constants and the variables. Addresses are as linked.
package goexe

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"errors"
	"fmt"
	"go/version"
	"io"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/process"
)

// The reasons for which an executable is refused. Each error that wraps one names the cure.
var (
	ErrNotGo         = errors.New("not a Go program")
	ErrNoSymbols     = errors.New("it has no symbols")
	ErrUnknownLayout = errors.New("the layout of its runtime is unknown")
	ErrWrongFile     = errors.New("the wrong executable")
	ErrDamaged       = errors.New("the executable is damaged")
)

// releases are those whose runtimes have been read and tested. DWARF gives the offsets of a
// later one's fields, but not what they mean.
var releases = []string{"go1.26", "go1.27"}

// File is an executable, with or without symbols.
type File struct {
	Version string // of Go
	// Experiments are the GOEXPERIMENTs that it was built with, as they were given.
	Experiments string

	elf      *elf.File
	modules  []string // the paths of the main module and its dependencies
	segments []segment
}

// segment is a part of the file that the process cannot have changed.
type segment struct {
	start process.Address
	data  []byte
}

// guard turns a panic into ErrDamaged. debug/elf, debug/dwarf and delve all document or
// show that malformed input can make them panic.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

// Open checks that r is a Go program of a known release. r must stay open while the file is in use.
func Open(r io.ReaderAt) (_ *File, err error) {
	defer guard(&err)
	f := new(File)
	f.elf, err = elf.NewFile(r)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it is cut short; copy it again", ErrDamaged)
	}
	var info *buildinfo.BuildInfo
	if err == nil && f.elf.Type != elf.ET_CORE {
		info, _ = buildinfo.Read(r)
	}
	if info == nil {
		return nil, fmt.Errorf("%w for Linux: if a shell or another launcher starts it, name the program itself; for a JVM, use jcmd PID GC.heap_dump", ErrNotGo)
	}
	f.Version, f.Experiments, _ = strings.Cut(info.GoVersion, "X:")
	f.Version = strings.TrimRight(f.Version, " -")
	if f.elf.Machine != elf.EM_X86_64 || f.elf.Class != elf.ELFCLASS64 {
		return nil, fmt.Errorf("%w: it is for %v, and heaptool reads only programs built with GOARCH=amd64", ErrUnknownLayout, f.elf.Machine)
	}
	if !slices.Contains(releases, version.Lang(f.Version)) {
		return nil, fmt.Errorf("%w: it was built by %s, and this heaptool knows %s; build it with one of those, or for a later Go update heaptool",
			ErrUnknownLayout, f.Version, strings.Join(releases, " and "))
	}
	f.modules = []string{info.Main.Path}
	for _, dep := range info.Deps {
		f.modules = append(f.modules, dep.Path)
	}
	return f, nil
}

// Layout says which of a process's mappings are the parts of f that differ from the file, or identify it.
func (f *File) Layout() process.Executable {
	exe := process.Executable{Entry: process.Address(f.elf.Entry)}
	add := func(start, size uint64) {
		exe.Ranges = append(exe.Ranges, process.Range{Start: process.Address(start), End: process.Address(start + size)})
	}
	for _, p := range f.elf.Progs {
		if p.Type == elf.PT_LOAD && p.Flags&elf.PF_W != 0 {
			add(p.Vaddr, p.Memsz)
		}
	}
	if note := f.elf.Section(buildIDSection); note != nil {
		add(note.Addr, note.Size)
	}
	return exe
}

const buildIDSection = ".note.go.buildid"

// BuildID returns the note that identifies the build, and its address. It is nil if there is none.
func (f *File) BuildID() (process.Address, []byte) {
	note := f.elf.Section(buildIDSection)
	if note == nil {
		return 0, nil
	}
	data, _ := note.Data()
	return process.Address(note.Addr), data
}

// CheckSameBuild fails unless f has the code and the data of the running file, at the same addresses.
// Their build IDs may differ, as they do if one was linked with -s -w.
func (f *File) CheckSameBuild(running *File) (err error) {
	defer guard(&err)
	for _, s := range running.elf.Sections {
		// These record how the file was linked, and nothing reads them at run time.
		if s.Flags&elf.SHF_ALLOC == 0 || s.Type == elf.SHT_NOTE || s.Name == ".go.buildinfo" || s.Name == ".go.fipsinfo" {
			continue
		}
		own := f.elf.Section(s.Name)
		same := own != nil && own.Addr == s.Addr && own.Size == s.Size
		if same && s.Type != elf.SHT_NOBITS {
			a, errA := own.Data()
			b, errB := s.Data()
			same = errA == nil && errB == nil && bytes.Equal(a, b)
		}
		if !same {
			return fmt.Errorf("%w: its %s differs from the process's; %s", ErrWrongFile, s.Name, SameBuildCure)
		}
	}
	return nil
}

// SameBuildCure says how to come by the right executable.
const SameBuildCure = "give --exe the very file that was stripped, or if that was linked with -trimpath and -s -w, " +
	"the same build without -s -w"

func (f *File) loadSegments() error {
	for _, p := range f.elf.Progs {
		if p.Type != elf.PT_LOAD || p.Flags&elf.PF_W != 0 || slices.ContainsFunc(f.elf.Progs, func(q *elf.Prog) bool {
			return q != p && q.Type == elf.PT_LOAD && q.Off < p.Off+p.Filesz && p.Off < q.Off+q.Filesz && q.Flags&elf.PF_W == 0
		}) {
			continue
		}
		data, err := io.ReadAll(p.Open())
		if err != nil || uint64(len(data)) != p.Filesz {
			return fmt.Errorf("%w: it is cut short; copy it again", ErrDamaged)
		}
		f.segments = append(f.segments, segment{process.Address(p.Vaddr), data})
	}
	return nil
}

// Constant returns the bytes from a to the end of its read-only segment, or nil.
func (f *File) Constant(a process.Address) []byte {
	for _, s := range f.segments {
		if offset := uint64(a - s.start); offset < uint64(len(s.data)) {
			return s.data[offset:]
		}
	}
	return nil
}

// IsStandard reports whether a qualified name, such as net/http.Server, is of the standard library.
func (f *File) IsStandard(name string) bool {
	name, _, _ = strings.Cut(name, "[")
	first, _, hasSlash := strings.Cut(name, "/")
	if !hasSlash {
		first, _, _ = strings.Cut(name, ".")
	}
	inModule := func(module string) bool { return module == first || strings.HasPrefix(module, first+"/") }
	return first != "main" && !strings.ContainsAny(first, ".%") && !slices.ContainsFunc(f.modules, inModule)
}
