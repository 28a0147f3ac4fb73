package experiment

import (
	"fmt"
	"image/color"
	"math"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A banner is a warning across the top of a figure. Without words it is nothing.
type banner struct {
	words  string
	style  text.Style
	ground color.Color
	height vg.Length
}

func newBanner(result *Result, width vg.Length) banner {
	const margin = 5
	b := banner{ground: color.RGBA{0xb0, 0x1c, 0x1c, 0xff}, style: text.Style{
		Color: color.White, Font: Font(10), Handler: plot.DefaultTextHandler, XAlign: draw.XCenter, YAlign: draw.YCenter,
	}}
	if result.Fidelity.Saturates && result.Incomplete == "" {
		b.ground, b.style.Color, b.style.Font = color.Gray{Y: 235}, color.Black, Font(9)
	}
	for _, word := range strings.Fields(result.IncompleteWarning() + " " + result.Fidelity.Warning()) {
		if b.style.Width(b.words+" "+word) > width-2*margin {
			b.words += "\n"
		}
		b.words += word + " "
		b.height = b.style.Height(b.words) + 2*margin
	}
	return b
}

func (b banner) draw(c draw.Canvas) {
	if b.words == "" {
		return
	}
	c.Min.Y = c.Max.Y - b.height
	c.SetColor(b.ground)
	c.Fill(c.Rectangle.Path())
	c.FillText(b.style, c.Center(), b.words)
}

// captionHeight is the room for a line at the foot of a figure.
const captionHeight vg.Length = 10

// caption says how a figure was measured.
func caption(result *Result) string {
	if result.noNetwork { // and so neither kind of time
		return fmt.Sprintf("seed %d", result.Seed)
	}
	return fmt.Sprintf("%s time, seed %d", result.Time, result.Seed)
}

func drawCaption(c draw.Canvas, caption string) {
	style := text.Style{Color: color.Gray{Y: 90}, Font: Font(8), Handler: plot.DefaultTextHandler, XAlign: draw.XRight}
	c.FillText(style, vg.Point{X: c.Max.X - 12, Y: c.Min.Y + 4}, caption)
}

// roundTicks marks an axis at about six multiples of 1, 2 or 5 times a power of
// ten.
type roundTicks struct{}

func (roundTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	if !(high > low) || !finite(high-low) {
		return nil
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 7 {
			step *= factor
		}
	}
	for i := math.Ceil(low/step - 1e-9); i <= high/step+1e-9; i++ {
		ticks = append(ticks, plot.Tick{Value: min(max(i*step, low), high), Label: Number(i * step)})
	}
	return ticks
}
